// The alluvial timeline: bands, ribbons, marks and labels, and what is highlighted on them.

const MARKS = {
  birth: "M-4.5,0a4.5,4.5 0 1,0 9,0a4.5,4.5 0 1,0 -9,0",
  split: "M0,-5.8L5.8,0L0,5.8L-5.8,0Z",
  merge: "M-4.5,-5.8L6,0L-4.5,5.8Z",
  death: "M-6,-3.4L-3.4,-6L0,-2.6L3.4,-6L6,-3.4L2.6,0L6,3.4L3.4,6L0,2.6L-3.4,6L-6,3.4L-2.6,0Z",
  resurgence: d3.symbol(d3.symbolStar, 62)(),
};
const isEnding = (kind) => kind === "merge" || kind === "death";
const timeline = d3.select("#timeline");
const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, size, weight = 400) {
  ruler.font = `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`;
  return ruler.measureText(text).width;
}

function drawLegend() {
  const items = d3.select("#legend").selectAll("span").data(Object.keys(MARKS)).join("span");
  items.append("svg").attr("width", 15).attr("height", 15).attr("viewBox", "-7.5 -7.5 15 15")
    .append("path").attr("d", (kind) => MARKS[kind]).classed("ending", isEnding);
  items.append("span").text((kind) => kind);
}

function drawTimeline(frame) {
  timeline.attr("width", frame.width).attr("height", frame.floor + 8).selectChildren().remove();
  timeline.on("click", (event) => event.target === timeline.node() && signals.call("community", null, null));
  drawAxis(frame);
  drawRibbons(frame, frame.ribbons.filter((ribbon) => !ribbon.isMain));
  drawBands(frame);
  drawRibbons(frame, frame.ribbons.filter((ribbon) => ribbon.isMain));
  const marks = placeMarks(frame);
  drawLabels(frame, marks);
  timeline.append("g").selectAll("path").data(marks).join("path")
    .attr("class", "mark").classed("ending", ({ event }) => isEnding(event.kind))
    .attr("data-event", ({ event }) => event.kind).attr("d", ({ event }) => MARKS[event.kind])
    .attr("transform", ({ x, y, scale }) => `translate(${x},${y}) scale(${scale})`)
    .on("click", (_, { band }) => signals.call("community", null, band.id))
    .call(withTip, ({ event }) => `${describe(event)}\n${asOf(event.version)}`);
  timeline.append("g").attr("class", "route");
}

// Round times, placed between the columns on either side. None falls inside a break.
function ticks({ x, step, width }) {
  const times = columns.map(({ version }) => timeOf(version));
  const stretches = d3.pairs([-1, ...data.breaks, columns.length - 1], (before, last) => times.slice(before + 1, last + 1));
  const drawnTime = d3.sum(stretches, (stretch) => stretch.at(-1) - stretch[0]);
  const interval = d3.utcTickInterval(0, drawnTime, Math.min(columns.length - 1, width / 75));
  const wanted = columns.length < 6 || !interval ? times : stretches.flatMap((part) => interval.range(part[0], +part.at(-1) + 1));
  const placed = [];
  for (const time of wanted) {
    const column = d3.bisectLeft(times, time);
    const at = x(column) - (column && step * ((times[column] - time) / (times[column] - times[column - 1]) || 0));
    const previous = placed.at(-1);
    const isNew = (unit) => !previous || +unit(previous.time) !== +unit(time);
    const date = `%-d %b${isNew(d3.utcYear) ? " %Y" : ""}`;
    let pattern = date;
    if (wanted.some((other) => d3.utcDay(other) < other)) pattern = (isNew(d3.utcDay) ? date : "") + timePattern;
    else if (wanted.every((other) => other.getUTCDate() === 1) && wanted.length > 1) {
      pattern = wanted.every((other) => !other.getUTCMonth()) ? "%Y" : date.slice(4);
    }
    const text = d3.utcFormat(pattern)(time).trim();
    const half = textWidth(text, 11.5) / 2;
    const middle = Math.max(half, Math.min(at, width - half));
    if (!previous || middle - half > previous.end + 8) placed.push({ time, at, text, middle, end: middle + half });
  }
  return placed;
}

function drawAxis(frame) {
  frame.ticks = ticks(frame);
  const axis = timeline.append("g").attr("pointer-events", "none");
  const marks = axis.selectAll("g").data(frame.ticks).join("g");
  marks.append("line").attr("class", "grid").attr("x1", ({ at }) => at).attr("x2", ({ at }) => at)
    .attr("y1", 24).attr("y2", frame.floor + 8);
  marks.append("text").attr("x", ({ middle }) => middle).attr("y", 19).attr("text-anchor", "middle").text(({ text }) => text);
  for (const column of data.breaks) {
    const empty = columns[column + 1].version - columns[column].version + 1;
    const [at, room] = [frame.x(column + 0.5), Math.min(frame.step * 1.4, 20)];
    axis.append("rect").attr("x", at - room / 2).attr("width", room).attr("y", 26).attr("height", frame.floor - 26).attr("fill", "#f1f3f6");
    if (frame.step < 5) continue;
    axis.append("text").attr("transform", `translate(${at + 4},${frame.floor / 2}) rotate(-90)`).attr("text-anchor", "middle")
      .text(`no edges${data.stride > 1 ? "" : ` for ${whole(empty)} versions`}`);
  }
}

function drawBands(frame) {
  const shapes = timeline.append("g").selectAll("path").data(lanes).join("path")
    .attr("d", (lane) => lane.path).attr("fill", (lane) => lane.colour);
  shapes.call(withTip, (lane, event) => {
    const column = frame.columnAt(d3.pointer(event)[0]);
    return `${fullName(lane.id)}: ${counted(lane.sizes[column], "node")}\n${asOf(columns[column].version)}`;
  });
  shapes.filter((lane) => lane !== pool).attr("class", "band").attr("data-community", (band) => band.id)
    .attr("tabindex", 0).attr("role", "button").attr("aria-label", (band) => `Community ${fullName(band.id)}`)
    .on("click keydown", (event, band) => {
      if (event.type === "click" || event.key === "Enter") signals.call("community", null, band.id);
    });
}

function drawRibbons(frame, ribbons) {
  const layer = timeline.append("g");
  const blend = ({ source, target }) => {
    const id = `blend-${source.colour.slice(1)}-${target.colour.slice(1)}`;
    if (!document.getElementById(id)) {
      layer.append("linearGradient").attr("id", id).selectAll("stop").data([source, target]).join("stop")
        .attr("offset", (_, end) => end).attr("stop-color", (lane) => lane.colour);
    }
    return `url(#${id})`;
  };
  layer.selectAll("path").data(ribbons).join("path").attr("class", "ribbon")
    .attr("d", (ribbon) => ribbon.path).attr("fill", blend)
    .attr("fill-opacity", ({ isMain, share }) => (isMain ? 0.55 + 0.3 * share : 0.15 + Math.min(0.2, share)))
    .call(withTip, ({ column, source, target, nodes }) => (
      `${counted(nodes, "node")} from ${fullName(source.id)} to ${fullName(target.id)}\n${asOf(columns[column].version)}`
    ));
}

// A start is marked in the first column that shows it, and an end in the last column before it.
function placeMarks({ x, step }) {
  const marks = [];
  for (const event of events) {
    const band = bandOf.get(event.community);
    const column = columnFrom(event.version) - isEnding(event.kind);
    if (!(event.kind in MARKS) || !band?.sizes[column]) continue;
    const shift = { birth: -1, resurgence: -1, death: 1 }[event.kind] ?? 0;
    const scale = Math.max(0.5, Math.min(1.1, 0.4 + band.heights[column] / 30, 0.35 + step / 16));
    const at = Math.max(7 * scale, x(column) + (shift * step) / 2);
    marks.push({ event, band, column, scale, x: at, y: band.middles[column] });
  }
  return marks;
}

// Names go first, each where its band has room. Then come the captions of the marks, wherever they fit.
function drawLabels(frame, marks) {
  const layer = timeline.append("g");
  const taken = d3.group(marks.map(({ band, x, scale }) => [band, x - 6 * scale, x + 6 * scale]), ([band]) => band);
  const write = (lane, text, left, size, weight) => {
    const right = left + textWidth(text, size, weight);
    const crossed = d3.range(frame.columnAt(left - frame.step * 0.2), frame.columnAt(right + frame.step * 0.2) + 1);
    if (left < 0 || right > frame.width || crossed.some((column) => !lane.sizes[column])) return false;
    const [top, bottom] = [d3.max(crossed, (c) => lane.spans[c][0]), d3.min(crossed, (c) => lane.spans[c][1])];
    const others = taken.get(lane) ?? [];
    if (bottom - top < size - 1.5 || others.some(([, from, to]) => left < to + 2 && right > from - 2)) return false;
    taken.set(lane, [...others, [lane, left - 4, right + 4]]);
    layer.append("text").datum({ band: lane }).attr("class", "label").text(text)
      .attr("x", left).attr("y", (top + bottom) / 2).attr("dy", "0.35em")
      .style("font-size", `${size}px`).style("font-weight", weight)
      .style("fill", d3.lab(lane.colour).l < 52 ? "white" : "#10151f");
    return true;
  };
  const size = frame.width < 600 ? 11 : 13;
  for (const lane of lanes) {
    const places = d3.range(columns.length).filter((column) => lane.sizes[column])
      .flatMap((column) => [frame.x(column - 0.5) + 17, frame.x(column) + 10, frame.x(column - 0.5) + 3]);
    labelsOf(lane).some((text) => [size, 10].some((points) => d3.sort(places).some((left) => write(lane, text, left, points, 600))));
  }
  for (const { event: { kind, other }, band, x } of marks) {
    const text = { split: `from ${shortName(other)}`, merge: `into ${shortName(other)}`, resurgence: "back" }[kind];
    if (!text) continue;
    const lefts = kind === "merge" ? [x - 11 - textWidth(text, 11)] : [x + 11, taken.get(band).at(-1)[2] + 3];
    lefts.some((left) => left < x + 130 && write(band, text, left, 11, 400));
  }
}

// Longest first. An id says little, so a community without a name is also known by its best-connected member.
function labelsOf(lane) {
  if (lane === pool) return [poolSqueeze > 1 ? `All others, at 1/${whole(poolSqueeze)} scale` : "All others"];
  const hub = lane.members[0]?.[0];
  const hasHint = !(lane.id in names) && hub?.length <= 24 && /\p{L}{2}/u.test(hub);
  return [...(hasHint ? [`#${lane.id} ${printable(hub)}`] : []), shortName(lane.id)];
}

function highlight(frame) {
  const { community, stays } = selection;
  const lit = new Set(stays.map((stay) => stay.community));
  if (bandOf.has(community)) lit.add(community);
  const isDimmed = (...ends) => lit.size > 0 && !ends.some((lane) => lit.has(lane.id));
  timeline.selectAll(".band").classed("dimmed", (band) => isDimmed(band));
  timeline.selectAll(".ribbon").classed("dimmed", ({ source, target }) => isDimmed(source, target));
  timeline.selectAll(".mark").classed("dimmed", ({ band }) => isDimmed(band));
  timeline.selectAll(".label").style("fill", function ({ band }) {
    this.dataset.fill ??= this.style.fill;
    return isDimmed(band) ? "#586174" : this.dataset.fill;
  });

  const points = columns.map(({ version }, column) => {
    const stay = stays.find(({ from, to }) => from <= version && (to === null || version < to));
    return stay && [frame.x(column), (bandOf.get(stay.community) ?? pool).middles[column]];
  });
  const line = d3.line().defined(Boolean).curve(d3.curveBumpX)(points);
  timeline.select(".route").selectAll("path").data(line ? [["white", 6], ["#10151f", 2.5]] : []).join("path")
    .attr("d", line).attr("stroke", ([colour]) => colour).attr("stroke-width", ([, width]) => width);
}
