import { figure } from '../support/figures.js'

export interface Panel {
  title: string
  bars: Array<{ label: string, value: number }>
}

const [WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW, TITLE] = [440, 130, 250, 26, 44]

/** Bar charts in two columns, as SVG. Each has a linear scale of its own that starts at 0. */
export function chartOf (panels: Panel[], caption: string): string {
  const panelHeight = TITLE + ROW * panels[0].bars.length
  const height = Math.ceil(panels.length / 2) * panelHeight + 36
  const drawn = panels.map(({ title, bars }, index) => {
    const longest = Math.max(...bars.map(({ value }) => value))
    const rows = bars.map(({ label, value }, row) => {
      const [y, width] = [TITLE + row * ROW, Math.max(1, Math.round(BAR_WIDTH * value / longest))]
      return `<text x="${LABEL_WIDTH - 8}" y="${y + 13}" text-anchor="end">${label}</text>` +
        `<rect x="${LABEL_WIDTH}" y="${y}" width="${width}" height="18" rx="2" fill="${label.startsWith('drs') ? '#0b6bcb' : '#9aa4af'}"/>` +
        `<text x="${LABEL_WIDTH + width + 6}" y="${y + 13}">${figure(value)}</text>`
    })
    return `<g transform="translate(${index % 2 * WIDTH} ${Math.floor(index / 2) * panelHeight})">\n<text x="16" y="30" font-weight="bold">${title}</text>\n${rows.join('\n')}\n</g>`
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${2 * WIDTH} ${height}" font-family="sans-serif" font-size="13" fill="#1f2328" role="img">
<title>${caption}</title>
<rect width="100%" height="100%" fill="#fff"/>
${drawn.join('\n')}
<text x="16" y="${height - 12}" font-size="11" fill="#59636e">${caption}</text>
</svg>
`
}
