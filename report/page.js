// Users' text reaches the page through textContent alone, so it can never become markup.
const PAGE = 12;
const CONFIG = {responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "resetScale2d", "toImage"]]};
const TITLES = {
  peptide: "Peptide", change: "Rescoring", q_value: "q-value", pep: "PEP", charge: "Charge", run: "Run",
  spectrum: "Scan", proteins: "Proteins", description: "Description", accepted_peptides: "Peptides", psms: "PSMs",
};
const ORDER = {
  peptides: ["peptide", "change", "q_value", "pep", "charge", "run", "spectrum", "proteins"],
  proteins: ["proteins", "change", "q_value", "pep", "accepted_peptides", "psms", "description"],
};
const load = id => JSON.parse(document.getElementById(id).textContent);
const spectra = load("spectra-data");

function add(parent, tag, text, className) {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text ?? "";
  if (className) element.className = className;
  return element;
}

function sticks(name, colour, peaks, sign) {
  return {
    name, mode: "lines", line: {color: colour, width: 1.5}, hoverinfo: "x",
    x: peaks.flatMap(peak => [peak[1], peak[1], null]), y: peaks.flatMap(peak => [0, sign * peak[2], null]),
  };
}

function ionTraces(name, ions, sign) {
  const colour = ion => "abc".includes(ion[0][0]) ? "#0072b2" : "#d55e00";
  const labels = {
    name, mode: "text", x: ions.map(ion => ion[1]), y: ions.map(ion => sign * ion[2]),
    text: ions.map(ion => ion[2] >= 3 ? ion[0] : ""), textposition: sign > 0 ? "top center" : "bottom center",
    textfont: {size: 11, color: ions.map(colour)}, hoverinfo: "text",
    hovertext: ions.map(ion => `${ion[0]} at ${ion[1]}` + (sign > 0 ? `, calculated ${ion[3]}` : "")),
  };
  return [...["#0072b2", "#d55e00"].map(each => sticks("", each, ions.filter(ion => colour(ion) === each), sign)), labels];
}

function showSpectrum(number, caption) {
  const spectrum = spectra[number], dialog = document.getElementById("viewer");
  dialog.querySelector("h3").textContent = caption;
  dialog.showModal();
  const peaks = spectrum.mz.map((mz, at) => ["", mz, spectrum.heights[at]]);
  const traces = [
    sticks("peaks", "#8a8f98", peaks, 1),
    ...ionTraces("matched", spectrum.matched, 1), ...ionTraces("predicted", spectrum.predicted, -1),
  ];
  const ticks = [-100, -50, 0, 50, 100];
  Plotly.newPlot("mirror", traces, {
    height: 420, showlegend: false, margin: {l: 50, r: 8, t: 20, b: 42}, xaxis: {title: {text: "m/z"}, showgrid: false},
    yaxis: {title: {text: "predicted (%)     observed (%)"}, range: [-115, 115], tickvals: ticks, ticktext: ticks.map(Math.abs)},
  }, CONFIG);
}

function setUpTable(section) {
  const {total, columns} = load(`${section.id}-data`);
  const names = ORDER[section.id].filter(name => name in columns);
  const [search, filter, head, body, status, previous, next] =
    ["input", "select", "thead tr", "tbody", ".status", ".previous", ".next"].map(part => section.querySelector(part));
  const everyRow = [...columns.change.keys()];
  const texts = everyRow.map(row => {
    const text = names.filter(name => !["q_value", "pep", "change"].includes(name)).map(name => columns[name][row]).join(" ");
    return `${text} ${text.replace(/\[[^\]]*\]/g, "")}`.toLowerCase();  // a plain sequence finds its modified forms
  });
  let rows = everyRow, start = 0, sorted = null, direction = 1;

  function draw() {
    body.replaceChildren();
    for (const row of rows.slice(start, start + PAGE)) {
      const line = add(body, "tr"), plot = columns.plot?.[row];
      for (const name of names) {
        const value = columns[name][row], isTiny = typeof value === "number" && value > 0 && value < 0.001;
        const cell = add(line, "td", isTiny ? value.toExponential(1) : value, name === "change" ? value : name);
        if (name === "peptide" && plot != null) {
          cell.textContent = "";
          const caption = `${value}, charge ${columns.charge[row] ?? "unknown"}, scan ${columns.spectrum[row]}`;
          add(cell, "button", value).onclick = () => showSpectrum(plot, caption);
        }
      }
    }
    const left = total - everyRow.length, shown = n => n.toLocaleString("en");
    status.textContent = (rows.length ? `${shown(start + 1)} to ${shown(Math.min(start + PAGE, rows.length))} of ${shown(rows.length)}` : "No rows")
      + (left ? `. ${shown(left)} more do not fit in this file; the TSV tables have all.` : "");
    previous.disabled = start === 0;
    next.disabled = start + PAGE >= rows.length;
  }

  function update() {
    const words = search.value.toLowerCase().split(/\s+/), kind = filter.value;
    const isWanted = row => kind === "all" || (kind === "plot" ? columns.plot[row] != null : columns.change[row] === kind);
    rows = everyRow.filter(row => isWanted(row) && words.every(word => texts[row].includes(word)));
    if (sorted) {
      const values = columns[sorted];
      rows.sort((a, b) => (values[a] == null) - (values[b] == null) || direction * ((values[a] > values[b]) - (values[a] < values[b])));
    }
    start = 0;
    draw();
  }

  for (const name of names) {
    const cell = add(head, "th", "", name);
    add(cell, "button", TITLES[name]).onclick = () => {
      direction = sorted === name ? -direction : 1;
      sorted = name;
      for (const other of head.children) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      update();
    };
  }
  search.oninput = filter.onchange = update;
  previous.onclick = () => { start -= PAGE; draw(); };
  next.onclick = () => { start += PAGE; draw(); };
  draw();
}

document.querySelectorAll(".hits").forEach(setUpTable);
for (const plot of document.querySelectorAll(".plot")) {
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  Plotly.newPlot(plot, figure.data, figure.layout, CONFIG);
}
