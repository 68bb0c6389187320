// The alluvial timeline: bands, ribbons and marks, and what is highlighted on them.

const MARKS = {
  birth: "M-4.5,0a4.5,4.5 0 1,0 9,0a4.5,4.5 0 1,0 -9,0",
  split: "M0,-5.8L5.8,0L0,5.8L-5.8,0Z",
  merge: "M-4.5,-5.8L6,0L-4.5,5.8Z",
  death: "M-6,-3.4L-3.4,-6L0,-2.6L3.4,-6L6,-3.4L2.6,0L6,3.4L3.4,6L0,2.6L-3.4,6L-6,3.4L-2.6,0Z",
  resurgence: d3.symbol(d3.symbolStar, 62)(),
};
const isEnding = (kind) => kind === "merge" || kind === "death";
const timeline = d3.select("#timeline");

function drawLegend() {
  const items = d3.select("#legend").selectAll().data(Object.keys(MARKS)).join("span");
  items
    .append("svg")
    .attr("width", 15)
    .attr("height", 15)
    .attr("viewBox", "-7.5 -7.5 15 15")
    .append("path")
    .attr("d", (kind) => MARKS[kind])
    .classed("ending", isEnding);
  items.append("span").text((kind) => kind);
}

// A bar as thick as a round number of nodes.
function drawScale({ unit }) {
  const nodes = Math.max(1, d3.tickStep(0, 13 / unit, 1));
  d3.select("#scale i").style("height", `${nodes * unit}px`);
  d3.select("#scale span").text(counted(nodes, "node"));
}

function drawTimeline(frame) {
  timeline
    .attr("width", frame.width)
    .attr("height", frame.floor + 8)
    .selectChildren()
    .remove();
  timeline.on("click", (event) => event.target === timeline.node() && signals.call("community", null, null));
  drawScale(frame);
  drawAxis(frame);
  drawRibbons(
    frame,
    frame.ribbons.filter((ribbon) => !ribbon.isMain),
  );
  drawBands(frame);
  drawRibbons(
    frame,
    frame.ribbons.filter((ribbon) => ribbon.isMain),
  );
  timeline.append("g").attr("class", "route");
  const marks = placeMarks(frame);
  drawLabels(frame, marks);
  timeline
    .append("g")
    .selectAll("path")
    .data(marks)
    .join("path")
    .attr("class", "mark")
    .classed("ending", ({ event }) => isEnding(event.kind))
    .attr("data-event", ({ event }) => event.kind)
    .attr("d", ({ event }) => MARKS[event.kind])
    .attr("transform", ({ x, y, scale }) => `translate(${x},${y}) scale(${scale})`)
    .on("click", (_, { band }) => signals.call("community", null, band.id))
    .call(withTip, ({ event }) => `${describe(event)}\n${asOf(event.version)}`);
}

function drawBands(frame) {
  const shapes = timeline
    .append("g")
    .selectAll("path")
    .data(lanes)
    .join("path")
    .attr("d", (lane) => lane.path)
    .attr("fill", (lane) => lane.colour);
  shapes.call(withTip, (lane, event) => {
    const column = frame.columnAt(d3.pointer(event)[0]);
    return `${fullName(lane.id)}: ${counted(lane.sizes[column], "node")}\n${asOf(columns[column].version)}`;
  });
  shapes
    .filter((lane) => lane !== pool)
    .attr("class", "band")
    .attr("data-community", (band) => band.id)
    .attr("tabindex", 0)
    .attr("role", "button")
    .attr("aria-label", (band) => `Community ${fullName(band.id)}`)
    .on("click keydown", (event, band) => {
      if (event.type === "click" || event.key === "Enter") signals.call("community", null, band.id);
    });
}

function drawRibbons(frame, ribbons) {
  const layer = timeline.append("g");
  const blend = ({ source, target }) => {
    const id = `blend-${source.colour.slice(1)}-${target.colour.slice(1)}`;
    if (!document.getElementById(id)) {
      layer
        .append("linearGradient")
        .attr("id", id)
        .selectAll("stop")
        .data([source, target])
        .join("stop")
        .attr("offset", (_, end) => end)
        .attr("stop-color", (lane) => lane.colour);
    }
    return `url(#${id})`;
  };
  layer
    .selectAll("path")
    .data(ribbons)
    .join("path")
    .attr("class", "ribbon")
    .attr("d", (ribbon) => ribbon.path)
    .attr("fill", blend)
    .attr("fill-opacity", ({ isMain, share }) =>
      isMain ? Math.min(1, 0.5 + 0.6 * share) : 0.25 + Math.min(0.2, share),
    )
    .call(
      withTip,
      ({ column, source, target, nodes }) =>
        `${counted(nodes, "node")} from ${fullName(source.id)} to ${fullName(target.id)}\n${asOf(columns[column].version)}`,
    );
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

function highlight(frame) {
  const { community, stays } = selection;
  const lit = new Set(stays.map((stay) => stay.community));
  if (bandOf.has(community)) lit.add(community);
  const relatives = new Set(bandOf.get(community)?.links.flatMap((link) => link.slice(2)));
  const isDimmed = (...ends) => lit.size > 0 && !ends.some((lane) => lit.has(lane.id));
  timeline
    .selectAll(".band")
    .classed("dimmed", (band) => isDimmed(band))
    .classed("relative", (band) => relatives.has(band.id));
  timeline.selectAll(".ribbon").classed("dimmed", ({ source, target }) => isDimmed(source, target));
  timeline.selectAll(".mark, .label").classed("dimmed", ({ band }) => isDimmed(band));

  const points = columns.map(({ version }, column) => {
    const stay = stays.find(({ from, to }) => from <= version && (to === null || version < to));
    if (!stay) return null;
    const [top, bottom] = (bandOf.get(stay.community) ?? pool).spans[column];
    return [frame.x(column), bottom - Math.min(5, (bottom - top) / 2)]; // along the edge, clear of the labels
  });
  const line = d3.line().defined(Boolean).curve(d3.curveBumpX)(points);
  timeline
    .select(".route")
    .selectAll("path")
    .data(
      line
        ? [
            ["white", 5],
            ["#10151f", 2],
          ]
        : [],
    )
    .join("path")
    .attr("d", line)
    .attr("stroke", ([colour]) => colour)
    .attr("stroke-width", ([, width]) => width);
}
