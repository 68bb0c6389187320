// Where everything on the timeline goes. The bands come in their order; this gives them places and outlines.

const POOL_SHARE = 0.12; // the most of the height that the pool takes
const FILL = 0.7; // of the height, in the fullest column
const MAIN_MOVE = 0.2; // of the smaller community: such a ribbon is cut out of the bands, not laid behind them

const pool = {
  id: POOL,
  colour: POOL_COLOUR,
  sizes: columns.map(({ nodes }, column) => nodes - d3.sum(bands, (band) => band.sizes[column])),
};
const mostDrawn = d3.max(columns, ({ nodes }, column) => nodes - pool.sizes[column]);
const mostPooled = d3.max(pool.sizes);
const poolSqueeze = mostDrawn ? Math.max(1, Math.ceil(mostPooled / (mostDrawn * 2 * POOL_SHARE))) : 1;
const crowd = d3.max(columns, (_, column) => d3.sum(bands, (band) => band.sizes[column] > 0));
const lanes = mostPooled ? [...bands, pool] : bands;
const laneOf = new Map(lanes.map((lane) => [lane.id, lane]));

function layOut(width, height, top) {
  const step = width / columns.length;
  const unit = Math.min(14, (FILL * height) / (mostDrawn + mostPooled / poolSqueeze || 1));
  const gap = Math.min(16, (0.75 * (1 - FILL) * height) / (crowd || 1));
  for (const lane of lanes) {
    lane.unit = lane === pool ? unit / poolSqueeze : unit;
    lane.heights = lane.sizes.map((size) => size * lane.unit);
  }
  const ribbons = data.moves.map(([column, from, to, nodes]) => {
    const [source, target] = [laneOf.get(from), laneOf.get(to)];
    const share = nodes / Math.min(source.sizes[column - 1], target.sizes[column]);
    const isMain = share >= MAIN_MOVE && nodes * unit >= 1.5;
    return { column, source, target, nodes, share, isMain };
  }).filter((ribbon) => ribbon.nodes * unit >= 0.4).slice(0, 2500);

  const floor = top + height;
  pool.middles = pool.heights.map((thickness) => floor - thickness / 2);
  straighten(ribbons, top, floor - (mostPooled ? d3.max(pool.heights) + gap : 0), gap);
  const x = (column) => (column + 0.5) * step;
  attach(ribbons);
  for (const ribbon of ribbons) ribbon.path = strip(x(ribbon.column - 1), ribbon.from, x(ribbon.column), ribbon.to);
  for (const lane of lanes) lane.path = outline(lane, x, step);
  return { width, top, floor, step, unit, x, ribbons, columnAt: (at) => Math.min(columns.length - 1, Math.max(0, Math.floor(at / step))) };
}

// Each band is drawn towards where its nodes were and will be, while every column keeps its order and its gaps.
function straighten(ribbons, ceiling, floor, gap) {
  const stacks = columns.map((_, column) => bands.filter((band) => band.sizes[column]));
  for (const band of bands) {
    band.middles = columns.map(() => 0);
    band.pulls = band.sizes.map((size, column) => [column - 1, column + 1]
      .filter((next) => band.sizes[next]).map((next) => [band, next, Math.min(size, band.sizes[next])]));
  }
  for (const { column, source, target, nodes, isMain } of ribbons) {
    if (!isMain || source === pool || target === pool) continue;
    source.pulls[column - 1].push([target, column, nodes / 200]);
    target.pulls[column].push([source, column - 1, nodes / 200]);
  }
  const centre = (ceiling + floor) / 2;
  const settle = (column, wishOf) => {
    const stack = stacks[column];
    const tops = stackUp(stack.map((band) => [...wishOf(band, column), band.heights[column] + gap]), ceiling, floor + gap);
    stack.forEach((band, index) => { band.middles[column] = tops[index] + band.heights[column] / 2; });
  };
  const pulled = (band, column) => {
    let total = band.sizes[column] / 2000;
    let sum = total * centre;
    for (const [other, next, weight] of band.pulls[column]) {
      total += weight;
      sum += weight * other.middles[next];
    }
    return [sum / total - band.heights[column] / 2, total];
  };
  columns.forEach((_, column) => settle(column, (band) => [centre - band.heights[column] / 2, band.sizes[column]]));
  for (let round = 0; round < 60; round++) {
    columns.forEach((_, index) => settle(round % 2 ? index : columns.length - 1 - index, pulled));
  }
}

// The tops nearest to those wished for at which [top, weight, room] do not overlap: pooling of adjacent violators.
function stackUp(wishes, ceiling, floor) {
  const blocks = [];
  const offsets = [];
  let used = 0;
  for (const [top, weight, room] of wishes) {
    let block = { shift: top - used, weight, count: 1 };
    while (blocks.length && blocks.at(-1).shift > block.shift) {
      const above = blocks.pop();
      const total = above.weight + block.weight;
      const shift = (above.shift * above.weight + block.shift * block.weight) / total;
      block = { shift, weight: total, count: above.count + block.count };
    }
    blocks.push(block);
    offsets.push(used);
    used += room;
  }
  return blocks.flatMap(({ shift, count }) => Array(count).fill(Math.max(ceiling, Math.min(shift, floor - used))))
    .map((shift, index) => shift + offsets[index]);
}

// Main ribbons take their share from the side of the band that faces their other end; the body keeps the rest.
function attach(ribbons) {
  for (const lane of lanes) {
    const spans = () => lane.heights.map((size, column) => [-size / 2, size / 2].map((y) => y + lane.middles[column]));
    [lane.spans, lane.leaving, lane.arriving] = [spans(), spans(), spans()];
  }
  const rank = new Map(lanes.map((lane, index) => [lane, index]));
  const take = (body, thickness, fromTop) => (
    fromTop ? [body[0], (body[0] += thickness)] : [(body[1] -= thickness), body[1] + thickness]
  );
  const reach = ({ source, target }) => Math.abs(rank.get(source) - rank.get(target));
  for (const ribbon of d3.sort(ribbons, (ribbon) => !ribbon.isMain, (ribbon) => -reach(ribbon))) {
    const { column, source, target, nodes, isMain } = ribbon;
    const rises = rank.get(target) < rank.get(source);
    const bodies = [source.leaving[column - 1], target.arriving[column]].map((body) => (isMain ? body : [...body]));
    ribbon.from = take(bodies[0], nodes * source.unit, rises);
    ribbon.to = take(bodies[1], nodes * target.unit, !rises);
  }
}

function strip(left, [leftTop, leftBottom], right, [rightTop, rightBottom]) {
  const shape = d3.area().curve(d3.curveBumpX).x(([x]) => x).y0(([, y]) => y).y1(([, , y]) => y).digits(1);
  return shape([[left, leftBottom, leftTop], [right, rightBottom, rightTop]]);
}

// One closed shape for each unbroken stretch of a life. Nodes that enter or leave the graph round off its ends.
function outline(lane, x, step) {
  const shape = d3.area().curve(d3.curveBumpX).defined(Boolean).digits(1)
    .x(([at]) => at).y0(([, span]) => span[1]).y1(([, span]) => span[0]);
  const cap = (column, span, side) => {
    const isEdge = column + side < 0 || column + side === columns.length;
    const inset = isEdge ? 0 : Math.min((span[1] - span[0]) / 2, 3);
    const end = x(column) + (side * step) / 2;
    const points = [[end - side * Math.min(3, step / 2), span], [end, [span[0] + inset, span[1] - inset]]];
    return side > 0 ? points : points.reverse();
  };
  return shape(lane.sizes.flatMap((size, column) => {
    if (!size) return [null];
    const [arriving, leaving] = [lane.arriving[column], lane.leaving[column]];
    return [
      ...(lane.sizes[column - 1] ? [] : cap(column, arriving, -1)),
      [x(column), arriving], [x(column), leaving],
      ...(lane.sizes[column + 1] ? [] : cap(column, leaving, 1)),
    ];
  })) ?? "";
}
