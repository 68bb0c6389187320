// The time axis. Columns are evenly spaced, so a round time lies between the two columns around it.

const AXIS_HEIGHT = 40;

function tickTimes(times, width) {
  const ends = [-1, ...data.breaks, columns.length - 1];
  const stretches = d3.pairs(ends, (before, last) => times.slice(before + 1, last + 1));
  const drawnTime = d3.sum(stretches, (stretch) => stretch.at(-1) - stretch[0]);
  const interval = d3.utcTickInterval(0, drawnTime, Math.min(columns.length - 1, Math.max(7, width / 90)));
  if (columns.length < 8 || !interval) return times;
  return stretches.flatMap((stretch) => interval.range(stretch[0], +stretch.at(-1) + 1));
}

// How a tick is written, and the larger unit that is written above it whenever that changes.
function tickPatterns(times) {
  const allAt = (unit) => times.every((time) => +unit(time) === +time);
  if (!allAt(d3.utcDay)) return [timePattern.trim(), "%-d %b %Y"];
  if (times.length < 2 || !allAt(d3.utcMonth)) return ["%-d %b", "%Y"];
  return allAt(d3.utcYear) ? ["%Y", ""] : ["%b", "%Y"];
}

function drawAxis(frame) {
  const times = columns.map(({ version }) => timeOf(version));
  const wanted = tickTimes(times, frame.width);
  frame.ticks = wanted.map((time) => {
    const column = d3.bisectLeft(times, time);
    const early = (times[column] - time) / (times[column] - times[column - 1]) || 0;
    return frame.x(column - early);
  });
  const axis = timeline.append("g").attr("id", "axis").attr("pointer-events", "none");
  drawGrid(axis, frame, AXIS_HEIGHT - 6, frame.floor + 8);
  tickPatterns(wanted).forEach((pattern, isAbove) => {
    const widest = d3.max(wanted, (time) => textWidth(d3.utcFormat(pattern)(time), 11.5));
    const every = isAbove ? 1 : Math.ceil((widest + 10) / d3.median(d3.pairs(frame.ticks, (a, b) => b - a))) || 1;
    let [end, previous] = [-Infinity, ""];
    wanted.forEach((time, index) => {
      const text = d3.utcFormat(pattern)(time);
      const width = textWidth(text, 11.5, isAbove ? 600 : 400);
      const left = Math.max(0, Math.min(frame.ticks[index] - (isAbove ? 16 : width / 2), frame.width - width));
      if (index % every || left < end + 6 || (isAbove && text === previous)) return;
      axis
        .append("text")
        .classed("heading", isAbove)
        .attr("x", left)
        .attr("y", isAbove ? 15 : 30)
        .text(text);
      [end, previous] = [left + width, text];
    });
  });
  for (const column of data.breaks) drawBreak(axis, frame, column);
}

function drawGrid(parent, { ticks }, top, bottom) {
  parent
    .append("path")
    .attr("class", "grid")
    .attr("d", ticks.map((at) => `M${at},${top}V${bottom}`).join(""));
}

function drawBreak(axis, { x, step, top, floor }, column) {
  const [at, room] = [x(column + 0.5), Math.min(step * 1.4, 20)];
  const empty = columns[column + 1].version - columns[column].version + 1;
  axis
    .append("rect")
    .attr("class", "break")
    .attr("x", at - room / 2)
    .attr("width", room)
    .attr("y", top)
    .attr("height", floor - top);
  if (step < 8) return;
  axis
    .append("text")
    .attr("transform", `translate(${at + 4},${floor / 2}) rotate(-90)`)
    .attr("text-anchor", "middle")
    .text(data.stride > 1 ? "no edges" : `no edges for ${whole(empty)} versions`);
}
