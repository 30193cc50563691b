// Draws the report's tables and figures from its data. Names enter the page as text nodes, never as markup.
"use strict";
(() => {
  const data = JSON.parse(document.getElementById("report-data").textContent);
  const followers = [];

  function element(tag, properties = {}, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  // A choice of loss, group or target carries over to every table and figure that offers it.
  function chooser(name, options, chosen, choose) {
    const select = element("select");
    for (const option of options) select.add(new Option(option ?? "all"));
    select.selectedIndex = options.indexOf(chosen);
    select.onchange = () => {
      const option = options[select.selectedIndex];
      choose(option);
      if (option !== null && ["Loss", "Group", "Target"].includes(name)) followers.forEach((follow) => follow(name, option));
    };
    return element("label", {}, name, select);
  }

  // The apostrophe keeps a spreadsheet from running a name, as in the output folder's CSV files.
  function asCsv(columns, rows) {
    const guarded = (text) => text.replace(/^('*[=+\-@\t\r])/, "'$1");
    const quoted = (text) => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
    const entry = (column, row) => (column.numeric ? textOf(column, row) : guarded(textOf(column, row)));
    const lines = [columns.map((column) => guarded(column.heading)), ...rows.map((row) => columns.map((c) => entry(c, row)))];
    return lines.map((line) => line.map(quoted).join(",") + "\n").join("");
  }

  function asLatex(title, columns, rows) {
    const escaped = (text) => Array.from(text, (character) => data.escapes[character] ?? character).join("");
    const entry = (column, row) => (column.numeric ? textOf(column, row).replace(/^-/, "$$-$$") : escaped(textOf(column, row)));
    const line = (entries) => entries.join(" & ") + " \\\\";
    const kind = rows.length <= data.longestTabular ? "tabular" : "longtable";
    return [
      `% ${title}`,
      `\\begin{${kind}}{${columns.map((column) => (column.numeric ? "r" : "l")).join("")}}`,
      "\\toprule",
      line(columns.map((column) => escaped(column.heading))),
      kind === "longtable" ? "\\midrule\\endhead" : "\\midrule",
      ...rows.map((row) => line(columns.map((column) => entry(column, row)))),
      "\\bottomrule",
      `\\end{${kind}}\n`,
    ].join("\n");
  }

  function download(name, text) {
    const href = URL.createObjectURL(new Blob([text], { type: "text/plain;charset=utf-8" }));
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  const textOf = (column, row) => column.texts[column.codes[row]];
  const collator = new Intl.Collator("en", { numeric: true });

  // Empty entries go last in both directions.
  function sorted(rows, column, direction) {
    const number = (text) => Number(text.replace("inf", "Infinity"));
    const compare = column.numeric ? (a, b) => number(a) - number(b) || 0 : collator.compare;
    return rows.sort((first, second) => {
      const [a, b] = [textOf(column, first), textOf(column, second)];
      return a === "" || b === "" ? (a === "") - (b === "") : direction * compare(a, b);
    });
  }

  function showTable(card) {
    const sheet = data.sheets[card.dataset.sheet];
    const everyRow = sheet.columns[0].codes.map((_, row) => row);
    const named = (heading) => sheet.columns.find((column) => column.heading === heading);
    const chosen = {};
    let [search, order, direction, page, rows] = ["", null, 1, 0, everyRow];

    function narrow() {
      rows = everyRow.filter((row) => Object.entries(chosen).every(([name, text]) => text === null || textOf(named(name), row) === text));
      for (const word of search.toLowerCase().split(/\s+/).filter(Boolean)) {
        rows = rows.filter((row) => sheet.columns.some((c) => !c.numeric && textOf(c, row).toLowerCase().includes(word)));
      }
      if (order) sorted(rows, order, direction);
      turn(0);
    }

    function heading(column) {
      const text = column.heading.replace(/ (?=[%p]$)/, "\u00a0");
      const made = element("th", { className: column.numeric ? "number" : "", tabIndex: 0, scope: "col" }, text);
      if (column === order) made.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      made.onclick = () => {
        const place = made.cellIndex;
        [order, direction] = [column, column === order ? -direction : 1];
        narrow();
        card.querySelectorAll("th")[place].focus({ preventScroll: true });
      };
      made.onkeydown = (event) => event.key === "Enter" && made.click();
      return made;
    }

    function entry(column, row) {
      const [text, tone] = [textOf(column, row), column.tones[column.codes[row]]];
      const className = column.numeric ? "number" : text.length > 44 ? "long" : "";
      return element("td", { className }, tone ? element("span", { className: tone }, text) : text);
    }

    function turn(to) {
      page = to;
      // Each loss has its changes either in percent or as differences.
      const unused = (column) => chosen.Loss && column.numeric && rows.length && rows.every((row) => !textOf(column, row));
      const columns = sheet.columns.filter((column) => !chosen[column.heading] && !unused(column));
      const [first, last] = [page * data.pageRows, Math.min(rows.length, (page + 1) * data.pageRows)];
      const lines = rows.slice(first, last).map((row) => element("tr", {}, ...columns.map((column) => entry(column, row))));
      card.querySelector("thead tr").replaceChildren(...columns.map(heading));
      card.querySelector("tbody").replaceChildren(...lines);
      const pager = [
        element("button", { disabled: page === 0, onclick: () => turn(page - 1) }, "Previous"),
        element("button", { disabled: last === rows.length, onclick: () => turn(page + 1) }, "Next"),
        `Rows ${first + 1} to ${last} of ${rows.length.toLocaleString("en")}`,
      ];
      card.querySelector(".pager").replaceChildren(...(rows.length > data.pageRows ? pager : rows.length ? [] : ["No row matches."]));
    }

    const controls = card.querySelector(".controls");
    for (const [name, first] of Object.entries(sheet.choices)) {
      const options = [null, ...named(name).texts.filter(Boolean)];
      const choose = (option) => ((chosen[name] = option), narrow());
      chosen[name] = options.includes(first) ? first : null;
      const label = controls.appendChild(chooser(name, options, chosen[name], choose));
      followers.push((followed, option) => {
        if (followed !== name || option === chosen[name] || !options.includes(option)) return;
        label.lastChild.selectedIndex = options.indexOf(option);
        choose(option);
      });
    }
    if (everyRow.length > data.pageRows) {
      const oninput = (event) => ((search = event.target.value), narrow());
      controls.append(element("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter", oninput }));
    }
    const csv = () => download(`${sheet.name}.csv`, asCsv(sheet.columns, rows));
    const latex = () => download(`${sheet.name}.tex`, asLatex(sheet.title, sheet.columns, rows));
    controls.append(
      element("span", { className: "exports" }, element("button", { onclick: csv }, "CSV"), element("button", { onclick: latex }, "LaTeX")),
    );
    narrow();
  }

  function unpacked(figure) {
    return JSON.parse(JSON.stringify(figure), (_, value) => {
      if (typeof value?.array !== "number") return value;
      const [kind, text] = data.arrays[value.array];
      const { buffer } = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
      if (kind !== "days") return Array.from(new Float32Array(buffer));
      return Array.from(new Int32Array(buffer), (day) => new Date(day * 864e5).toISOString().slice(0, 10));
    });
  }

  function showChart(card) {
    const views = data.views[card.dataset.chart];
    const plot = card.querySelector(".plot");
    // The buttons are listed, so that none of plotly's own can offer to send a figure anywhere.
    const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]] };
    let view = views[0];

    function choose(name, option) {
      const alike = (other) => Object.keys(view.choices).filter((key) => other.choices[key] === view.choices[key]).length;
      const fitting = views.filter((other) => other.choices[name] === option);
      const [leading] = Object.keys(view.choices);
      const score = (other) => alike(other) + 10 * (other.choices[leading] === view.choices[leading]);
      if (!fitting.length || view.choices[name] === option) return;
      view = fitting.reduce((best, other) => (score(other) > score(best) ? other : best));
      draw();
    }

    // Each list offers what exists under the choices to its left.
    function draw() {
      const lists = [];
      let within = views;
      for (const [name, chosen] of Object.entries(view.choices)) {
        const options = [...new Set(within.map((other) => other.choices[name]))];
        if (options.length > 1) lists.push(chooser(name, options, chosen, (option) => choose(name, option)));
        within = within.filter((other) => other.choices[name] === chosen);
      }
      const controls = card.querySelector(".controls");
      const focused = [...controls.querySelectorAll("select")].indexOf(document.activeElement);
      controls.replaceChildren(...lists);
      lists[focused]?.lastChild.focus({ preventScroll: true });
      const figure = unpacked(view.figure);
      plot.style.height = `${figure.layout.height}px`;
      Plotly.newPlot(plot, figure.data, figure.layout, config);
    }

    followers.push(choose);
    draw();
  }

  document.querySelectorAll("[data-sheet]").forEach(showTable);
  // One task for each figure, so that the verdict can be read while they are drawn.
  document.querySelectorAll("[data-chart]").forEach((card) => setTimeout(showChart, 0, card));
})();
