// Where everything on the timeline goes. The bands come in their order; this gives them places and outlines.

const POOL_SHARE = 0.24; // of the bands' greatest total: a larger pool is drawn at a smaller scale
const FILL = 0.68; // of the height, in the fullest column
const MAIN_MOVE = 0.2; // of the smaller community: such a ribbon is cut out of the bands, not laid behind them
const MOST_RIBBONS = 2500;
const FORK_COLUMNS = 4; // over which two bands close up before a merge, or part after a split

const pool = {
  id: POOL,
  colour: POOL_COLOUR,
  sizes: columns.map(({ nodes }, column) => nodes - d3.sum(bands, (band) => band.sizes[column])),
};
const mostDrawn = d3.max(columns, ({ nodes }, column) => nodes - pool.sizes[column]);
const mostPooled = d3.max(pool.sizes);
const poolSqueeze = mostDrawn ? Math.max(1, Math.ceil(mostPooled / (mostDrawn * POOL_SHARE))) : 1;
const stacks = columns.map((_, column) => bands.filter((band) => band.sizes[column]));
const crowd = d3.max(stacks, (stack) => stack.length);
const lanes = [...bands, pool];
const laneOf = new Map(lanes.map((lane) => [lane.id, lane]));
const rankOf = new Map(lanes.map((lane, rank) => [lane, rank]));

function layOut(width, height, top) {
  const step = width / columns.length;
  const x = (column) => (column + 0.5) * step;
  const columnAt = (at) => Math.min(columns.length - 1, Math.max(0, Math.floor(at / step)));
  const unit = Math.min(14, (FILL * height) / (mostDrawn + mostPooled / poolSqueeze || 1));
  const gap = Math.min(18, (0.85 * (1 - FILL) * height) / (crowd || 1));
  for (const lane of lanes) {
    lane.unit = lane === pool ? unit / poolSqueeze : unit;
    lane.heights = lane.sizes.map((size) => size * lane.unit);
  }
  const ribbons = visibleRibbons(unit);
  attach(ribbons);

  const floor = top + height;
  pool.middles = pool.heights.map((thickness) => floor - thickness / 2);
  const main = ribbons.filter(({ isMain, source, target }) => isMain && source !== pool && target !== pool);
  straighten(main, top, floor - (mostPooled ? d3.max(pool.heights) + gap : 0), gapsAfter(main, gap));

  for (const lane of lanes) {
    lane.spans = lane.heights.map((size, column) => spanAt(lane, column, [-size / 2, size / 2]));
    lane.path = outline(lane, x, step);
  }
  for (const ribbon of ribbons) {
    const { source, target, column, from, to } = ribbon;
    ribbon.path = strip([
      [x(column - 1), ...spanAt(source, column - 1, from)],
      [x(column), ...spanAt(target, column, to)],
    ]);
  }
  return { width, top, floor, step, unit, x, columnAt, ribbons };
}

const spanAt = (lane, column, offsets) => offsets.map((offset) => lane.middles[column] + offset);

// A ribbon to or from the pool crosses every band below, so it is drawn only where it starts or ends a thick band.
function visibleRibbons(unit) {
  const ribbons = data.moves.map(([column, from, to, nodes]) => {
    const [source, target] = [laneOf.get(from), laneOf.get(to)];
    const share = nodes / Math.min(source.sizes[column - 1], target.sizes[column]);
    return { column, source, target, nodes, share, isMain: share >= MAIN_MOVE };
  });
  return ribbons
    .filter(({ column, source, target, nodes, share }) => {
      if (source !== pool && target !== pool) return nodes * unit >= 0.7;
      const isStartOrEnd = source === pool ? !target.sizes[column - 1] : !source.sizes[column];
      return isStartOrEnd && share >= 0.5 && nodes * unit >= 6;
    })
    .slice(0, MOST_RIBBONS);
}

// Main ribbons take their share from the side of the band that faces their other end; the body keeps the rest.
// All of these spans are offsets from the band's middle.
function attach(ribbons) {
  for (const lane of lanes) {
    lane.leaving = lane.heights.map((size) => [-size / 2, size / 2]);
    lane.arriving = structuredClone(lane.leaving);
  }
  const take = (body, thickness, fromTop) =>
    fromTop ? [body[0], (body[0] += thickness)] : [(body[1] -= thickness), body[1] + thickness];
  const reach = ({ source, target }) => Math.abs(rankOf.get(source) - rankOf.get(target));
  for (const ribbon of d3.sort(
    ribbons,
    (ribbon) => !ribbon.isMain,
    (ribbon) => -reach(ribbon),
  )) {
    const { column, source, target, nodes, isMain } = ribbon;
    const rises = rankOf.get(target) < rankOf.get(source);
    const bodies = [source.leaving[column - 1], target.arriving[column]];
    const [leaving, arriving] = isMain ? bodies : structuredClone(bodies);
    ribbon.from = take(leaving, nodes * source.unit, rises);
    ribbon.to = take(arriving, nodes * target.unit, !rises);
  }
}

// The least room below each band of each column. Towards a merge with the next band, or a split from it,
// the room narrows and becomes exact, which draws a fork.
function gapsAfter(ribbons, gap) {
  const gaps = stacks.map((stack) => stack.map(() => ({ room: gap, isExact: false })));
  const narrow = ({ source, target }, start, direction) => {
    for (let away = 0; away < FORK_COLUMNS; away++) {
      const column = start + direction * away;
      const [upper, lower] = d3.sort([source, target].map((band) => stacks[column]?.indexOf(band) ?? -1));
      if (upper < 0 || lower !== upper + 1) return;
      const opened = d3.easeSinOut((away + 0.6) / FORK_COLUMNS);
      const below = gaps[column][upper];
      Object.assign(below, { room: Math.min(below.room, 1 + (gap - 1) * opened), isExact: true });
    }
  };
  for (const ribbon of ribbons) {
    const { source, target, column } = ribbon;
    if (!source.sizes[column]) narrow(ribbon, column - 1, -1);
    if (!target.sizes[column - 1]) narrow(ribbon, column, 1);
  }
  return gaps;
}

// Each band is drawn towards where its nodes were and will be, while every column keeps its order and its gaps.
function straighten(ribbons, ceiling, floor, gaps) {
  const centre = (ceiling + floor) / 2;
  const tie = (source, target, column, from, to, weight) => {
    const offset = d3.mean(from) - d3.mean(to);
    source.pulls[column - 1].push([target, column, -offset, weight]);
    target.pulls[column].push([source, column - 1, offset, weight]);
  };
  for (const band of bands) {
    band.middles = columns.map(() => centre);
    band.pulls = columns.map(() => []);
    band.sizes.forEach((size, column) => {
      if (!size || !band.sizes[column - 1]) return;
      const [from, to] = [band.leaving[column - 1], band.arriving[column]];
      tie(band, band, column, from, to, 1 + Math.min(from[1] - from[0], to[1] - to[0]));
    });
  }
  for (const { source, target, column, from, to } of ribbons) {
    tie(source, target, column, from, to, (from[1] - from[0]) / 20);
  }

  const settle = (column, isPulled) => {
    const wishes = stacks[column].map((band, index) => {
      let total = band.heights[column] / 800;
      let sum = total * centre;
      for (const [other, next, offset, weight] of isPulled ? band.pulls[column] : []) {
        total += weight;
        sum += weight * (other.middles[next] + offset);
      }
      const room = band.heights[column] + gaps[column][index].room;
      return [sum / total - band.heights[column] / 2, total, room, gaps[column][index - 1]?.isExact];
    });
    const tops = stackUp(wishes, ceiling, floor + gaps[column].at(-1)?.room);
    stacks[column].forEach((band, index) => (band.middles[column] = tops[index] + band.heights[column] / 2));
  };
  columns.forEach((_, column) => settle(column, false));
  for (let round = 0; round < 80; round++) {
    columns.forEach((_, index) => settle(round % 2 ? index : columns.length - 1 - index, true));
  }
}

// The tops nearest to the wishes at which nothing overlaps, found by pooling adjacent violators.
function stackUp(wishes, ceiling, floor) {
  const blocks = [];
  const offsets = [];
  let used = 0;
  for (const [top, weight, room, clings] of wishes) {
    let block = { shift: top - used, weight, count: 1 };
    while (blocks.length && (blocks.at(-1).shift > block.shift || (clings && block.count === 1))) {
      const above = blocks.pop();
      const total = above.weight + block.weight;
      const shift = (above.shift * above.weight + block.shift * block.weight) / total;
      block = { shift, weight: total, count: above.count + block.count };
    }
    blocks.push(block);
    offsets.push(used);
    used += room;
  }
  const tops = [];
  for (const { shift, count } of blocks) {
    const inside = Math.max(ceiling, Math.min(shift, floor - used));
    for (let index = 0; index < count; index++) tops.push(inside + offsets[tops.length]);
  }
  return tops;
}

// One closed shape for each unbroken stretch of a life. Nodes that enter or leave the graph round off its ends.
function outline(lane, x, step) {
  const cap = (column, [top, bottom], side) => {
    const isEdge = column + side < 0 || column + side === columns.length;
    const inset = isEdge ? 0 : Math.min((bottom - top) / 2, 2);
    const end = x(column) + (side * step) / 2;
    return d3.sort(
      [
        [end - side * Math.min(2, step / 4), top, bottom],
        [end, top + inset, bottom - inset],
      ],
      ([at]) => at,
    );
  };
  const stretches = [];
  lane.sizes.forEach((size, column) => {
    if (!size) return;
    const [arriving, leaving] = [lane.arriving, lane.leaving].map((spans) => spanAt(lane, column, spans[column]));
    const isCut = arriving.some((y, edge) => y !== lane.spans[column][edge] || leaving[edge] !== y);
    if (!lane.sizes[column - 1]) stretches.push(cap(column, arriving, -1));
    stretches.at(-1).push([x(column), ...arriving]);
    if (isCut) stretches.at(-1).push([x(column), ...leaving]);
    if (!lane.sizes[column + 1]) stretches.at(-1).push(...cap(column, leaving, 1));
  });
  return stretches.map(strip).join("");
}

// The shape along points [x, top, bottom]. Its edges never overshoot, and are level at its ends and at any cut,
// which is where ribbons meet it. D3's monotone curve cannot be told to level off.
function strip(points) {
  const path = d3.pathRound(1);
  const sides = [points.map(([x, top]) => [x, top]), points.map(([x, , bottom]) => [x, bottom]).reverse()];
  path.moveTo(...sides[0][0]);
  for (const side of sides) {
    const rises = d3.pairs(side, ([x0, y0], [x1, y1]) => (x0 === x1 ? 0 : (y1 - y0) / (x1 - x0)));
    const slope = (at) => (rises[at - 1] * rises[at] > 0 ? 2 / (1 / rises[at - 1] + 1 / rises[at]) : 0);
    path.lineTo(...side[0]);
    d3.pairs(side).forEach(([[x0, y0], [x1, y1]], at) => {
      const handle = (x1 - x0) * 0.4;
      path.bezierCurveTo(x0 + handle, y0 + handle * slope(at), x1 - handle, y1 - handle * slope(at + 1), x1, y1);
    });
  }
  path.closePath();
  return path.toString();
}
