export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The cells for p50, p99 and the maximum of sorted times. */
export const percentiles = (sorted) =>
  [0.5, 0.99, 1].map((share) => sorted[Math.ceil(share * sorted.length) - 1].toFixed(1));

export function printVerdict(target, figure, met) {
  console.log(`Target, ${target}: ${met ? "met" : "MISSED"} with ${figure}`);
}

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
