// A table as a CSV file, in which no text can run as a spreadsheet's formula.

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^'*[-+=@\t\r]/.test(value) ? `'${value}` : value;
  return /[,"\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export const csv = (rows) =>
  new Blob(
    rows.map((row) => `${row.map(cell).join(",")}\n`),
    { type: "text/csv" },
  );
