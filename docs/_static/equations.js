// Sphinx leaves each equation between \( and \), or \[ and \]. KaTeX draws it, with no network.
document.addEventListener("DOMContentLoaded", () => {
  for (const element of document.querySelectorAll(".math")) {
    const formula = element.textContent.trim().slice(2, -2);
    katex.render(formula, element, { displayMode: element.tagName === "DIV", throwOnError: false });
  }
});
