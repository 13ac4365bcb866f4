# Writes a script's figures beside it, as JSON. Run each script from its folder: Rscript NAME.R

as_json <- function(value, indent = "") {
  if (is.list(value)) {
    inner <- paste0(indent, "  ")
    parts <- vapply(value, as_json, "", indent = inner)
    entries <- paste0(inner, encodeString(names(value), quote = '"'), ": ", parts)
    return(paste0("{\n", paste(entries, collapse = ",\n"), "\n", indent, "}"))
  }
  if (is.matrix(value)) {
    rows <- apply(value, 1, function(row) as_json(I(row)))
    return(paste0("[", paste(rows, collapse = ", "), "]"))
  }
  if (is.character(value)) {
    texts <- encodeString(value, quote = '"')
  } else {
    texts <- sub("Inf", "Infinity", sprintf("%.12g", as.numeric(value)))
    texts[is.na(value)] <- "NaN"
  }
  # One value is written alone, unless I() marks it as a vector.
  is_single <- length(value) == 1 && !inherits(value, "AsIs")
  if (is_single) texts else paste0("[", paste(texts, collapse = ", "), "]")
}

write_figures <- function(name, packages, figures) {
  versions <- vapply(packages, function(package) format(packageVersion(package)), "")
  made_by <- list("made by" = paste(packages, versions, collapse = ", "))
  writeLines(as_json(c(made_by, figures)), paste0(name, ".json"))
}
