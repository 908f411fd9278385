// Users' text reaches the page through textContent alone, so it can never become markup.
const PAGE = 20;
const CONFIG = {responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "resetScale2d", "toImage"]]};
const TITLES = {
  peptide: "Peptide", change: "Rescoring", q_value: "q-value", pep: "PEP", charge: "Charge", run: "Run",
  spectrum: "Scan", proteins: "Proteins", description: "Description", accepted_peptides: "Peptides", psms: "PSMs",
  gene: "Gene", coverage: "Coverage, %", contaminant: "Contaminant",
};
const ORDER = {
  peptides: ["peptide", "change", "q_value", "pep", "charge", "run", "spectrum", "proteins"],
  proteins: ["proteins", "gene", "description", "coverage", "accepted_peptides", "psms", "q_value", "pep", "change", "contaminant"],
};
const load = id => JSON.parse(document.getElementById(id).textContent);
const spectra = load("spectra-data");
const tables = Object.fromEntries([...document.querySelectorAll("section.hits")].map(({id}) => [id, load(`${id}-data`)]));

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
  const colours = ["#0072b2", "#d55e00", "#009e73"];
  const colour = ion => colours["abc".includes(ion[0][0]) ? 0 : "xyz".includes(ion[0][0]) ? 1 : 2];
  const labels = {
    name, mode: "text", x: ions.map(ion => ion[1]), y: ions.map(ion => sign * ion[2]),
    text: ions.map(ion => ion[2] >= 3 && ion[0] !== "reporter" ? ion[0] : ""), textposition: sign > 0 ? "top center" : "bottom center",
    textfont: {size: 11, color: ions.map(colour)}, hoverinfo: "text",
    hovertext: ions.map(ion => `${ion[0]} at ${ion[1]}` + (sign > 0 ? `, calculated ${ion[3]}` : "")),
  };
  return [...colours.map(each => sticks("", each, ions.filter(ion => colour(ion) === each), sign)), labels];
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

function addRow(body, columns, names, row) {
  const line = add(body, "tr"), plot = columns.plot?.[row];
  for (const name of names) {
    const value = columns[name][row], isTiny = typeof value === "number" && value > 0 && value < 0.001;
    const cell = add(line, "td", "", name === "change" ? value : name);
    if (name === "peptide" && plot != null) {
      const caption = `${value}, charge ${columns.charge[row] ?? "unknown"}, scan ${columns.spectrum[row]}`;
      add(cell, "button", value).onclick = () => showSpectrum(plot, caption);
    } else if (name === "proteins" && columns.number?.[row] != null) {
      add(cell, "button", value).onclick = () => showProtein(row);
    } else {
      cell.textContent = isTiny ? value.toExponential(1) : value ?? "";
    }
  }
}

function showProtein(row) {
  const {columns, sequences} = tables.proteins, peptides = tables.peptides.columns, number = columns.number[row];
  const dialog = document.getElementById("protein");
  const [title, about, sequence, head, body] = ["h3", ".about", ".sequence", "thead tr", "tbody"].map(part => dialog.querySelector(part));
  const own = [...peptides.groups.keys()].filter(at => peptides.groups[at]?.includes(number));
  const marked = sequences[number] ?? "", coverage = columns.coverage?.[row];
  title.textContent = columns.proteins[row];
  about.textContent = [
    columns.gene?.[row], columns.description?.[row], coverage != null && `${coverage}% covered`,
    coverage != null && !marked && "its sequence does not fit in this file",
    own.length < columns.accepted_peptides[row] && "peptides.tsv has more of its peptides",
  ].filter(Boolean).join(" · ");
  for (const part of [sequence, head, body]) part.replaceChildren();
  // Covered residues come in capitals.
  for (const stretch of marked.match(/[A-Z]+|[a-z]+/g) ?? []) add(sequence, stretch < "a" ? "mark" : "span", stretch.toUpperCase());
  const names = ORDER.peptides.filter(name => name in peptides && name !== "proteins");
  for (const name of names) add(head, "th", TITLES[name], name);
  for (const at of own) addRow(body, peptides, names, at);
  dialog.showModal();
  dialog.scrollTop = 0;
}

function saveTable(fileName, columns, names, rows) {
  // As in the TSV files, no text may become a formula or a new line.
  const field = value => typeof value !== "string" ? value ?? ""
    : value.replace(/[\x00-\x1f]/g, " ").replace(/^(?=\s*[=+\-@].)/, "'").replace(/^.*".*$/, text => `"${text.replaceAll('"', '""')}"`);
  const lines = [names.map(name => TITLES[name]), ...rows.map(row => names.map(name => field(columns[name][row])))];
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(lines.map(line => line.join("\t") + "\n"), {type: "text/tab-separated-values"}));
  link.download = fileName;
  link.click();
}

function setUpTable(section) {
  const {total, columns} = tables[section.id];
  const names = ORDER[section.id].filter(name => name in columns);
  const [search, filter, head, body, status, previous, next] =
    ["input", "select", "thead tr", "tbody", ".status", ".previous", ".next"].map(part => section.querySelector(part));
  const everyRow = [...columns.change.keys()];
  const texts = everyRow.map(row => {
    const text = names.filter(name => !["q_value", "pep", "change", "coverage"].includes(name)).map(name => columns[name][row]).join(" ");
    return `${text} ${text.replace(/\[[^\]]*\]/g, "")}`.toLowerCase();  // a plain sequence finds its modified forms
  });
  let rows = everyRow, start = 0, sorted = null, direction = 1;

  function draw() {
    body.replaceChildren();
    for (const row of rows.slice(start, start + PAGE)) addRow(body, columns, names, row);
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
  section.querySelector(".save").onclick = () => saveTable(`${section.id}-as-shown.tsv`, columns, names, rows);
  previous.onclick = () => { start -= PAGE; draw(); };
  next.onclick = () => { start += PAGE; draw(); };
  draw();
}

document.querySelectorAll("section.hits").forEach(setUpTable);
for (const plot of document.querySelectorAll(".plot")) {
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  Plotly.newPlot(plot, figure.data, figure.layout, CONFIG);
}
