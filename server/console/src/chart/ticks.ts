/** A point on a continuous axis. */
interface Mark {
  value: number;
  label: string;
}

/** Months, quarters, half years, years and more, each in months. */
const PERIODS = [1, 3, 6, 12, 24, 60, 120];
const FEWEST_TICKS = 3;

/** NaN for a label that is no date. */
function periodOf({ label }: Mark, months: number): number {
  const [, year, month] = /^(\d{4})-(\d\d)/.exec(label) ?? [];
  return Math.floor((Number(year) * 12 + Number(month) - 1) / months);
}

/** The first point of each period, but for the period that the data starts in. */
function periodStarts(marks: Mark[], months: number): Mark[] {
  const periods = marks.map((mark) => periodOf(mark, months));
  return marks.filter((_, index) => (periods[index] ?? 0) > (periods[index - 1] ?? Number.POSITIVE_INFINITY));
}

function spaced(marks: Mark[], gap: number): Mark[] {
  const kept: Mark[] = [];
  for (const mark of marks) {
    if (mark.value - (kept.at(-1)?.value ?? Number.NEGATIVE_INFINITY) >= gap) {
      kept.push(mark);
    }
  }
  return kept;
}

/** The points to label, at least `gap` apart. Where not all fit, dates get the start of each month, quarter or year. */
export function ticksOf(marks: Mark[], gap: number): Mark[] {
  const fits = (some: Mark[]): boolean => spaced(some, gap).length === some.length;
  if (fits(marks)) {
    return marks;
  }
  for (const months of PERIODS) {
    const starts = periodStarts(marks, months);
    const ticks = [[...marks.slice(0, 1), ...starts], starts].find(fits);
    if (ticks) {
      return ticks.length >= FEWEST_TICKS ? ticks : spaced(marks, gap);
    }
  }
  return spaced(marks, gap);
}
