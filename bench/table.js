/** Prints the headings and returns a function that prints a row, so that rows appear as they are measured. */
export function table(labelHeading, ...headings) {
  const row = (label, ...cells) => {
    const padded = cells.map((cell, index) => String(cell).padStart(headings[index].length + 3));
    console.log(label.padEnd(36) + padded.join(""));
  };
  console.log();
  row(labelHeading, ...headings);
  return row;
}
