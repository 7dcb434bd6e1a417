/** One row: the median of a field over the rounds, with their range. */
export function figure(name, unit, rounds, field) {
  const values = rounds.map((round) => Number(round[field].toFixed(1))).sort((a, b) => a - b)
  return {
    name,
    unit,
    value: values[values.length >> 1],
    note: `${values[0]} to ${values.at(-1)} in ${values.length} rounds`,
  }
}
