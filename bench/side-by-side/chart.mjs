const WIDTH = 810
const LABEL_WIDTH = 220
const BAR_WIDTH = 500
const LINE = 20
const COLOURS = { seedmesh: '#1a7f54', peer: '#57606a', other: '#57606a', limit: '#c4cad1' }

/** An SVG with a bar for each median, and a line from the least round to the most. */
export function chart(measured) {
  const parts = []
  let y = 8
  for (const { name, row, results } of measured) {
    const top = Math.max(...results.map((it) => it.most))
    const x = (value) => (LABEL_WIDTH + (BAR_WIDTH * value) / top).toFixed(1)
    y += LINE
    const direction = `${row.unit}, ${row.lowerIsBetter ? 'less' : 'more'} is better`
    parts.push(`<text x="12" y="${y}"><tspan font-weight="bold">${name}</tspan> (${direction})</text>`)
    for (const { label, role, median, least, most } of results) {
      y += LINE
      parts.push(
        `<text x="${LABEL_WIDTH - 8}" y="${y}" text-anchor="end">${label}</text>`,
        `<path d="M${LABEL_WIDTH} ${y - 4}H${x(median)}" stroke="${COLOURS[role]}" stroke-width="14"/>`,
        `<path d="M${x(least)} ${y - 4}H${x(most)}" stroke="#000"/>`,
        `<text x="${x(most)}" dx="6" y="${y}">${median.toLocaleString('en')}</text>`,
      )
    }
    y += LINE / 2
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 8}" font-family="sans-serif" font-size="13" role="img">
<title>Seedmesh beside other libraries</title>
<rect width="100%" height="100%" fill="#fff"/>
${parts.join('\n')}
</svg>
`
}
