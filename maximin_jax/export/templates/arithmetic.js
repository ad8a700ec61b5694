// C's names for what the model's formulas call, so that they read the same in both languages.
const { exp, expm1, log, log1p, log2, log10, sqrt, pow, floor, ceil, trunc } = Math;
const { sin, cos, tan, sinh, cosh, tanh, asin, acos, atan, atan2 } = Math;
const { abs: fabs, max: larger, min: smaller } = Math;
const fmod = (a, b) => a % b;
const rint = (a) => (fabs(a % 1) === 0.5 ? 2 * Math.round(a / 2) : Math.round(a));

// One row of a forward substitution, in a lower triangle that is stored row by row.
function substitute(lower, solved, i, right) {
  const row = (i * (i + 1)) >> 1;
  let j = 0;
  // Four terms at a time, or each subtraction would wait for the one before.
  for (; j + 3 < i; j += 4) {
    const at = row + j;
    right -= (lower[at] * solved[j] + lower[at + 1] * solved[j + 1])
      + (lower[at + 2] * solved[j + 2] + lower[at + 3] * solved[j + 3]);
  }
  for (; j < i; j++) right -= lower[row + j] * solved[j];
  return (solved[i] = right / lower[row + i]);
}

function decode(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Float64Array(bytes.buffer);
}
