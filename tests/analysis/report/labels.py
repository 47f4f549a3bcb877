"""A script for the browser that returns the labels which touch a neighbour in any chart."""

OVERLAPS = """figures => figures.flatMap(figure => {
  const boxes = [...figure.querySelectorAll("text")]
    .map(t => [t.textContent, t.getBoundingClientRect()]);
  return boxes.flatMap(([text, a], at) => boxes.slice(at + 1).filter(([, b]) =>
    Math.abs(a.top - b.top) < 1 && a.left < b.right + 2 && b.left < a.right + 2).map(() => text));
})"""
