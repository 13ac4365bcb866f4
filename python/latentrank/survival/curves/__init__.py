"""The NPMLE of one time, by group, with its confidence limits."""
