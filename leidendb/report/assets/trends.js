// Nodes, communities and modularity, under the timeline and on the same axis.

const TREND_HEIGHT = 62;
const TRENDS = [
  ["nodes", "Nodes", whole],
  ["communities", "Communities", whole],
  ["modularity", "Modularity", d3.format(".2f")],
];

// Draws values against columns between `top` and `bottom`, from zero up. A null leaves a gap.
function drawSeries(parent, values, x, top, bottom) {
  const y = d3.scaleLinear([Math.min(0, d3.min(values) ?? 0), Math.max(0, d3.max(values) ?? 0) || 1], [bottom, top]);
  const area = d3.area().defined((value) => value !== null).x((_, column) => x(column)).y0(y(0)).y1(y);
  const shape = parent.append("path").attr("d", area(values)).attr("fill", "#33415c").attr("fill-opacity", 0.09);
  parent.append("path").attr("class", "trend").attr("d", area.lineY1()(values));
  return shape;
}

function drawTrends(frame) {
  const chart = d3.select("#trends").attr("width", frame.width).attr("height", TRENDS.length * TREND_HEIGHT + 2);
  chart.selectChildren().remove();
  TRENDS.forEach(([key, heading, format], index) => {
    const values = columns.map((column) => column[key]);
    const row = chart.append("g").attr("data-trend", key).attr("transform", `translate(0,${index * TREND_HEIGHT})`);
    row.selectAll("line").data(frame.ticks).join("line").attr("class", "grid")
      .attr("x1", ({ at }) => at).attr("x2", ({ at }) => at).attr("y1", 22).attr("y2", TREND_HEIGHT);
    drawSeries(row, values, frame.x, 25, TREND_HEIGHT);
    const [least, most] = d3.extent(values);
    const text = row.append("text").attr("class", "heading").attr("y", 17).text(heading);
    if (most === undefined) return;
    const last = values.at(-1) === null ? "" : `, ending at ${format(values.at(-1))}`;
    text.append("tspan").attr("dx", 8).attr("fill", "#586174").attr("font-weight", 400)
      .text(least === most ? format(most) : `${format(least)} to ${format(most)}${last}`);
  });
  chart.call(withTip, (_, event) => {
    const { version, nodes, edges, communities, modularity } = columns[frame.columnAt(d3.pointer(event)[0])];
    return [
      `${asOf(version)}, version ${version}`,
      `${counted(nodes, "node")}, ${counted(edges, "edge")}`,
      counted(communities, "community", "communities") + (modularity === null ? "" : `, modularity ${modularity.toFixed(3)}`),
    ].join("\n");
  });
}
