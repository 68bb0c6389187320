// The history as the page holds it, and how its values are written. Users' text only ever becomes text nodes.

const POOL = 0;
const POOL_COLOUR = "#d9dce2";
const STARTS_AND_ENDS = ["birth", "split", "merge", "death", "resurgence"];

const data = JSON.parse(document.getElementById("history").textContent);
const { columns = [], bands = [], names = {}, views = {} } = data;
const bandOf = new Map(bands.map((band) => [band.id, band]));
const selection = { view: Object.keys(views)[0], community: null, headline: null, stays: [] };
const signals = d3.dispatch("community", "node", "headline", "highlight");
const view = () => views[selection.view];
const isConfirmed = () => selection.view === "established";
const isDrawn = (id) => id in view().spans;

// A confirmed event has a size, a strength and a version of confirmation; any other has two sizes.
function eventOf([version, kind, community, other, ...rest]) {
  const [size, strength, confirmed] = rest;
  const figures = rest.length === 3 ? { size, strength, confirmed } : { before: rest[0], after: rest[1] };
  return { version, kind, community, other, ...figures };
}
const headlines = (data.headlines ?? []).map(eventOf);
for (const each of Object.values(views)) each.events = each.events.map(eventOf);

// Wall-clock times of the store's zone, held as if they were UTC, so that the reader's zone plays no part.
const clock = d3.cumsum((data.clock ?? []).flatMap(([step, count]) => Array(count).fill(step)));
const timeOf = (version) => new Date(clock[version - 1] * 1000);
const timePattern = /[dwoy]$/.test(data.settings.step)
  ? ""
  : /s$/.test(data.settings.step)
    ? " %H:%M:%S"
    : " %H:%M";
const asOf = (version) =>
  data.firstDay !== null
    ? `day ${Math.floor(clock[version - 1] / 86400) + data.firstDay}${timePattern && d3.utcFormat(`,${timePattern}`)(timeOf(version))}`
    : d3.utcFormat(`%Y-%m-%d${timePattern}`)(timeOf(version));

const whole = d3.format(",");
const percent = d3.format(".0%");
const strengthText = (strength) => (strength < 1 ? Math.min(strength, 0.9) : strength).toFixed(1); // 0.99 is not solid
const counted = (count, one, many = `${one}s`) => `${whole(count)} ${count === 1 ? one : many}`;
const printable = (text) =>
  text.replace(
    /[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
    (code) => `\\${code < "\u0100" ? "x" : "u"}${code.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
const shortName = (id) => (id === POOL ? "all others" : (names[id] ?? `#${id}`));
const fullName = (id) => (id in names && !names[id].endsWith(`#${id}`) ? `${names[id]} #${id}` : shortName(id));

const wasLoose = ({ kind, community, confirmed }) => kind === "birth" && confirmed && community in data.looseSince;

// What a confirmed event leaves out, in words as `sentence` gives them; or nothing.
function background(event) {
  if (wasLoose(event)) return [`It had been a loose community since ${asOf(data.looseSince[event.community])}.`];
  return data.endings.find(([community, confirmed]) => community === event.community && confirmed === event.confirmed)?.[2];
}

function appendWords(line, words, nameOf) {
  for (const word of words) {
    if (typeof word === "number") appendCommunity(line, word, nameOf(word));
    else line.append("span").text(word);
  }
}

// An event in words. The numbers among them stand for communities.
function sentence(event) {
  const { version, kind, community, other, size, before, after } = event;
  const members = counted(size ?? (after || before), "member");
  const deed = {
    birth: [` ${version === 1 ? "was there from the start" : wasLoose(event) ? "became a clear group" : "formed"}, with ${members}.`],
    split: [" split from ", other, `, with ${members}.`],
    merge: [" merged into ", other, `; it had ${members}.`],
    death: [` dissolved; it had ${members}.`],
    resurgence: [` came back, with ${members}.`],
  };
  return [community, ...deed[kind]];
}

function appendCommunity(parent, id, name = fullName(id)) {
  const button = parent.append("button").attr("class", "link").attr("data-community", id);
  button
    .append("span")
    .attr("class", "swatch")
    .style("background", bandOf.get(id)?.colour ?? POOL_COLOUR);
  button.append("bdi").text(shortName(id));
  button.append("span").attr("class", "id").text(name.slice(shortName(id).length));
  button.on("click", (event) => {
    event.stopPropagation();
    signals.call("community", null, id);
  });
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

function appendNote(parent, text) {
  return parent.append("p").attr("class", "quiet").text(text);
}
