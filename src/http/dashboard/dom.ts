// Text only ever reaches the page as text nodes and attribute values.
type Child = Node | string | undefined

function fill<T extends Element> (element: T, attributes: Record<string, string | number>, children: Child[]): T {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value))
  element.append(...children.filter(child => child != null))
  return element
}

export function html<Tag extends keyof HTMLElementTagNameMap> (
  tag: Tag,
  attributes: Record<string, string | number> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return fill(document.createElement(tag), attributes, children)
}

export function svg (
  tag: keyof SVGElementTagNameMap,
  attributes: Record<string, string | number> = {},
  ...children: Child[]
): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children)
}

export function byId<T extends Element = HTMLElement> (id: string): T {
  return document.querySelector(`#${id}`) as T
}

/** Leaves the same text alone, so that a selection survives and a screen reader does not repeat it. */
export function setText (element: Element, text: string, className?: string): void {
  if (element.textContent !== text) element.textContent = text
  if (className != null) element.setAttribute('class', className)
}
