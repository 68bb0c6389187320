// The history as the page holds it, and how its values are written. Users' text only ever becomes text nodes.

const POOL = 0;
const POOL_COLOUR = "#d9dce2";
// Paul Tol's "muted" scheme, made to stay distinct under the common kinds of colour blindness.
const PALETTE = ["#332288", "#cc6677", "#44aa99", "#ddcc77", "#88ccee", "#882255", "#117733", "#aa4499", "#999933"];

const data = JSON.parse(document.getElementById("history").textContent);
const { columns = [], bands = [], names = {} } = data;
const bandOf = new Map(bands.map((band) => [band.id, band]));
const events = (data.events ?? []).map(([version, kind, community, other, before, after]) => ({
  version,
  kind,
  community,
  other,
  before,
  after,
}));
const selection = { community: null, stays: [] };
const signals = d3.dispatch("community", "node", "highlight");

// Wall-clock times of the store's zone, held as if they were UTC, so that the reader's zone plays no part.
const clock = d3.cumsum((data.clock ?? []).flatMap(([step, count]) => Array(count).fill(step)));
const timeOf = (version) => new Date(clock[version - 1] * 1000);
const timePattern = /[dwoy]$/.test(data.settings.step)
  ? ""
  : /s$/.test(data.settings.step)
    ? " %H:%M:%S"
    : " %H:%M";
const asOf = (version) => d3.utcFormat(`%Y-%m-%d${timePattern}`)(timeOf(version));
const columnFrom = (version) => d3.bisector((column) => column.version).left(columns, version);

const whole = d3.format(",");
const counted = (count, one, many = `${one}s`) => `${whole(count)} ${count === 1 ? one : many}`;
const printable = (text) =>
  text.replace(
    /[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
    (code) => `\\u${code.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
const shortName = (id) => (id === POOL ? "all others" : (names[id] ?? `#${id}`));
const fullName = (id) => (id in names ? `${names[id]} #${id}` : shortName(id));

function describe({ kind, community, other, before, after }) {
  const story = {
    birth: `is born with ${counted(after, "node")}`,
    split: `splits from ${fullName(other)} with ${counted(after, "node")}`,
    merge: `merges into ${fullName(other)} with ${counted(before, "node")}`,
    death: `dies; it had ${counted(before, "node")}`,
    resurgence: `is back with ${counted(after, "node")}`,
  };
  return `${fullName(community)} ${story[kind]}`;
}

function appendCommunity(parent, id) {
  const button = parent.append("button").attr("class", "link").attr("data-community", id);
  button
    .append("span")
    .attr("class", "swatch")
    .style("background", bandOf.get(id)?.colour ?? POOL_COLOUR);
  button.append("bdi").text(fullName(id));
  button.on("click", () => signals.call("community", null, id));
}

function appendNode(parent, node) {
  const button = parent
    .append("button")
    .attr("class", "link")
    .on("click", () => signals.call("node", null, node));
  button.append("bdi").text(printable(node));
}

// Each field is [heading, style, value of a row]. The styles "community" and "node" make links.
function fillTable(table, fields, rows) {
  table.selectChildren().remove();
  table
    .append("thead")
    .append("tr")
    .selectAll("th")
    .data(fields)
    .join("th")
    .attr("class", ([, style]) => style)
    .text(([heading]) => heading);
  const body = table.append("tbody");
  for (const row of rows) {
    const line = body.append("tr");
    for (const [, style, valueOf] of fields) {
      const [cell, value] = [line.append("td").attr("class", style), valueOf(row)];
      if (value === null) continue;
      if (style === "community") appendCommunity(cell, value);
      else if (style === "node") appendNode(cell, value);
      else cell.text(typeof value === "number" ? whole(value) : value);
    }
  }
}

function withTip(shapes, textOf) {
  const tip = document.getElementById("tip");
  shapes
    .on("pointerleave", () => {
      tip.hidden = true;
    })
    .on("pointermove", (event, datum) => {
      tip.textContent = textOf(datum, event);
      tip.hidden = false;
      tip.style.left = `${Math.max(4, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
      tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
    });
}

// A band takes the colour least used by the bands that live near it or trade nodes with it.
function assignColours() {
  const traded = d3.rollup(
    data.moves,
    (moves) => moves.length,
    ([, from, to]) => d3.sort([from, to]).join(),
  );
  const neighbours = d3.pairs([[], ...stacks], (before, now) =>
    d3.sort(d3.union(before, now), (band) => rankOf.get(band)),
  );
  for (const band of d3.sort(bands, (band) => -d3.sum(band.sizes))) {
    const clash = new Map(PALETTE.map((colour) => [colour, 0]));
    const add = (other, amount) => other.colour && clash.set(other.colour, clash.get(other.colour) + amount);
    for (const stack of neighbours.filter((stack) => stack.includes(band))) {
      const place = stack.indexOf(band);
      stack.forEach((other, index) => add(other, 1 + 12 / (index - place) ** 2));
    }
    for (const other of bands) add(other, 0.1 + 10 * (traded.get(d3.sort([band.id, other.id]).join()) ?? 0));
    band.colour = d3.least(PALETTE, (colour) => clash.get(colour));
  }
}
