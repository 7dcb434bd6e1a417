export const MIB = 2 ** 20

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}

/** Three significant digits: the spread between rounds is wider than that. */
export const rounded = (value) => Number(value.toPrecision(3))

export function summary(values) {
  return {
    median: rounded(median(values)),
    least: rounded(Math.min(...values)),
    most: rounded(Math.max(...values)),
  }
}

/** A figure as a case reports it, from the values of its rounds. */
export function figure(name, unit, values) {
  const { median, least, most } = summary(values)
  return { name, unit, value: median, note: values.length > 1 ? `${least} to ${most}` : undefined }
}
