"""What a table holds in place of a value that cannot be read. It is an error only in a column that an analysis uses."""

NOT_PLAIN = "<neither a number nor text>"
NOT_COMPUTED = "<a formula with no stored value>"

CAUSES = {
    NOT_PLAIN: "a list, a matrix or the like, in place of one number or text. Save each of its parts as a column.",
    NOT_COMPUTED: "a formula with no stored value. Open the workbook in a spreadsheet program and save it, which computes them.",
}
