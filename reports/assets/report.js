// Picks events of the diagram and filters the operations. All that it shows is in the page already,
// so the page reads without it, and no text is ever parsed as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];

function enablePicking(panel) {
  const marks = all("#diagram [data-pick]");
  const pick = (ids) => {
    const cards = ids.map((id) => byId(`event-${id}`)?.cloneNode(true)).filter(Boolean);
    cards.forEach((card) => card.removeAttribute("id"));
    panel.lastElementChild.replaceChildren(...cards);
    panel.hidden = cards.length === 0;
    panel.scrollTop = 0;
    marks.forEach((mark) => mark.classList.toggle("picked", ids.includes(mark.dataset.pick)));
  };
  marks.sort((a, b) => a.dataset.pick - b.dataset.pick);
  marks.forEach((mark, index) => {
    const id = mark.dataset.pick;
    mark.setAttribute("aria-label", byId(`event-${id}`)?.querySelector("h3").textContent ?? "event");
    mark.addEventListener("click", () => pick([id]));
    mark.addEventListener("keydown", (event) => {
      const step = { Enter: 0, " ": 0, ArrowDown: 1, ArrowUp: -1 }[event.key];
      const next = marks[index + step];
      if (!next) return;
      event.preventDefault();
      next.focus({ preventScroll: true });
      next.scrollIntoView({ block: "nearest", inline: "nearest" });
      pick([next.dataset.pick]);
    });
  });
  for (const sentence of all("[data-steps]")) {
    sentence.addEventListener("click", (event) => {
      event.preventDefault();
      pick(sentence.dataset.steps.split(" "));
      const first = marks.find((mark) => mark.classList.contains("picked"));
      first?.focus({ preventScroll: true });
      first?.scrollIntoView({ block: "start", inline: "nearest" });
    });
  }
  panel.querySelector("button").addEventListener("click", () => pick([]));
  document.addEventListener("keydown", (event) => event.key === "Escape" && pick([]));
  byId("hint").hidden = false;
}

function enableFilter(filter) {
  const [text, outcome, count] = filter.querySelectorAll("input, select, output");
  const rows = all("#operations tbody tr").map((row) => ({
    row,
    content: [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase(),
  }));
  const apply = () => {
    const wanted = text.value.trim().toLowerCase();
    for (const { row, content } of rows) {
      const kinds = ["", row.dataset.outcome, row.className];
      row.hidden = !kinds.includes(outcome.value) || !content.includes(wanted);
    }
    count.value = `${rows.filter(({ row }) => !row.hidden).length} of ${rows.length} rows`;
  };
  filter.addEventListener("input", apply);
  filter.hidden = false;
  apply();
}

if (byId("picked")) enablePicking(byId("picked"));
if (byId("filter")) enableFilter(byId("filter"));
