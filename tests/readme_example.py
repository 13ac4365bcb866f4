"""Runs the README's example, and fails unless it prints what the README shows."""

import contextlib
import io
import re
from pathlib import Path


def words(text):
    """Without the last digits, which may differ between platforms."""
    return re.sub(r"\d\.\de-\d+|(?<=\.\d\d)\d+", "", text).split()


readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
code, shown = (
    re.search(f"```{kind}\n(.*?)```", readme, re.DOTALL)[1] for kind in ("python", "text")
)
with contextlib.redirect_stdout(io.StringIO()) as printed:
    exec(code, {})
print(printed.getvalue())
if words(printed.getvalue()) != words(shown):
    raise SystemExit("the README shows other output than its example prints")
