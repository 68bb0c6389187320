// Text on the bands. A label goes where its band has room for it.

const SECOND_LABEL_AFTER = 480; // pixels of life, after which the name is repeated at the end
const ruler = document.createElement("canvas").getContext("2d");
const typeface = getComputedStyle(document.body).fontFamily;
const textWidths = new Map();

function textWidth(text, size, weight = 400) {
  const key = `${weight} ${size} ${text}`;
  if (!textWidths.has(key)) {
    ruler.font = `${weight} ${size}px ${typeface}`;
    textWidths.set(key, ruler.measureText(text).width);
  }
  return textWidths.get(key);
}

// Longest first. An id says little, so a community without a name is also known by its best-connected member.
function namesOf(lane) {
  if (lane === pool) return [poolSqueeze > 1 ? `All others, at 1/${whole(poolSqueeze)} scale` : "All others"];
  const hub = lane.members[0]?.[0];
  const hasHint = !(lane.id in names) && hub?.length <= 24 && /\p{L}{2}/u.test(hub);
  return [...(hasHint ? [`#${lane.id} ${printable(hub)}`] : []), shortName(lane.id)];
}

function drawLabels(frame, marks) {
  const layer = timeline.append("g");
  const taken = new Map(lanes.map((lane) => [lane, []]));
  for (const { band, x, scale } of marks) taken.get(band).push([x - 6 * scale, x + 6 * scale]);

  // Writes the text at the first of these places that has room, and tells whether one had.
  const write = (lane, text, lefts, size, weight) =>
    lefts.some((left) => {
      const right = left + textWidth(text, size, weight);
      const crossed = d3.range(
        frame.columnAt(left - frame.step * 0.3),
        frame.columnAt(right + frame.step * 0.3) + 1,
      );
      if (left < 0 || right > frame.width || crossed.some((column) => !lane.sizes[column])) return false;
      const top = d3.max(crossed, (column) => lane.spans[column][0]);
      const bottom = d3.min(crossed, (column) => lane.spans[column][1]);
      if (bottom - top < size - 1 || taken.get(lane).some(([from, to]) => left < to + 2 && right > from - 2))
        return false;
      taken.get(lane).push([left - 3, right + 3]);
      return layer
        .append("text")
        .datum({ band: lane })
        .text(text)
        .attr("class", "label")
        .classed("on-dark", d3.lab(lane.colour).l < 52)
        .attr("x", left)
        .attr("y", (top + bottom) / 2)
        .attr("dy", "0.35em")
        .style("font-size", `${size}px`)
        .style("font-weight", weight);
    });

  const size = frame.width < 600 ? 11 : 13;
  const placesOf = (lane) => {
    const [first, last] = [lane.sizes.findIndex(Boolean), lane.sizes.findLastIndex(Boolean)];
    return d3.range(frame.x(first - 0.5) + 8, frame.x(last + 0.5), 4);
  };
  for (const lane of lanes) {
    const places = placesOf(lane);
    const fits = namesOf(lane).some((text) => [size, 10].some((points) => write(lane, text, places, points, 600)));
    if (!fits && lane.id in names) writeBeside(layer, frame, lane);
  }
  for (const { event, band, x } of marks) {
    const other = shortName(event.other);
    const text = { split: `from ${other}`, merge: `into ${other}`, resurgence: "is back" }[event.kind];
    if (!text) continue;
    const offsets = d3.range(11, event.kind === "split" ? 100 : 20, 4);
    const lefts = offsets.map((offset) => (event.kind === "merge" ? x - offset - textWidth(text, 11) : x + offset));
    write(band, text, lefts, 11, 400);
  }
  for (const band of bands.filter((band) => band.sizes.at(-1))) {
    const text = shortName(band.id);
    const isLong = frame.width - placesOf(band)[0] > SECOND_LABEL_AFTER;
    if (isLong) write(band, text, [frame.width - 8 - textWidth(text, size, 600)], size, 600);
  }
}

// A name that the user gave is shown even if its band is too small for it: just before the band begins.
function writeBeside(layer, frame, band) {
  const first = band.sizes.findIndex(Boolean);
  const left = Math.max(2, frame.x(first) - 8 - textWidth(names[band.id], 10, 600));
  layer
    .append("text")
    .datum({ band })
    .attr("class", "label beside")
    .text(names[band.id])
    .attr("x", left)
    .attr("y", band.middles[first])
    .attr("dy", "0.35em");
}
