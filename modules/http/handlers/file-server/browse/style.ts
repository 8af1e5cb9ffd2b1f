const icon = (path: string) =>
  `url("data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 20 20'%3E%3Cpath fill-rule='evenodd' d='${path}'/%3E%3C/svg%3E")`;

export const STYLE = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f6f7f9, #14171c);
  --card: light-dark(#fff, #1c2027);
  --line: light-dark(#e2e5ea, #2d333d);
  --text: light-dark(#1c2330, #e4e8ee);
  --faint: light-dark(#5d6777, #9aa4b2);
  --accent: light-dark(#0b5fd0, #7db4ff);
  --hover: light-dark(#eef4fd, #242b36);
}
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { max-width: 64rem; margin: 0 auto; padding: 1.5rem 1rem 3rem; background: var(--page); color: var(--text); font: 1rem/1.5 system-ui, sans-serif; }
a { color: inherit; text-decoration: none; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: -2px; }
h1 { margin: 0; font-size: 1.4rem; font-weight: 600; overflow-wrap: anywhere; }
h1 a { padding: .2em .15em; }
h1 a:not(:last-of-type) { color: var(--accent); font-weight: 400; }
h1 a:hover, thead a:hover, .tools a:hover { text-decoration: underline; }
h1 span, p, thead, td + td, small { color: var(--faint); font-weight: 400; }
.tools { display: flex; flex-wrap: wrap; align-items: center; gap: .5rem 1rem; margin: .75rem 0; }
.tools p { flex: 1 1 14rem; margin: 0; font-size: .9rem; }
.tools a { color: var(--accent); font-size: .9rem; }
input { flex: 0 1 16rem; min-width: 0; padding: .45rem .75rem; border: 1px solid var(--line); border-radius: .5rem; background: var(--card); color: inherit; font: inherit; }
table, thead, tbody { display: block; }
table { overflow: hidden; border: 1px solid var(--line); border-radius: .6rem; background: var(--card); }
tr { display: grid; grid-template-columns: minmax(0, 1fr) 7rem 12.5rem; align-items: center; }
tbody tr { border-top: 1px solid var(--line); content-visibility: auto; contain-intrinsic-size: auto 2.75rem; }
tbody tr:hover { background: var(--hover); }
th, td { padding: 0; text-align: left; }
th + th, td + td { text-align: right; white-space: nowrap; }
th { font-size: .85rem; font-weight: 600; }
th a, td a, td + td { display: block; padding: .6rem 1rem; }
td + td { font-size: .875rem; font-variant-numeric: tabular-nums; }
[aria-sort] { color: var(--text); }
[aria-sort=ascending] a::after { content: " ↑"; }
[aria-sort=descending] a::after { content: " ↓"; }
td a { display: flex; gap: .65rem; align-items: center; }
td a::before { content: ""; flex: none; width: 1.25rem; height: 1.25rem; background: var(--faint); mask: ${icon('M4 1h8l5 5v13H4zm1.5 1.5v15h10V7.5h-5v-5z')}; }
.folder a::before { background: var(--accent); mask: ${icon('M1 3h7l2 2h9v12H1z')}; }
.up a::before { mask: ${icon('M10 3l6 6-1.2 1.2L11 6.4V17H9V6.4l-3.8 3.8L4 9z')}; }
bdi { white-space: pre-wrap; overflow-wrap: anywhere; }
.grid tbody { display: grid; grid-template-columns: repeat(auto-fill, minmax(9.5rem, 1fr)); border-top: 1px solid var(--line); }
.grid tbody tr { display: block; border: 0; contain-intrinsic-size: auto 10rem; }
.grid td:first-child { display: block; }
.grid td a { flex-direction: column; padding: 1rem .5rem; text-align: center; }
.grid td a::before { width: 3.5rem; height: 6rem; mask-repeat: no-repeat; mask-position: center; }
.grid td + td, .grid a:has(img)::before { display: none; }
img { max-width: 100%; height: 6rem; object-fit: contain; }
@media (max-width: 40rem) {
  input { flex: 1 1 10rem; }
  .tools p { flex-basis: 100%; }
  thead tr { grid-template-columns: 1fr auto auto; }
  tbody tr { grid-template-columns: 1fr auto; contain-intrinsic-size: auto 4rem; }
  td:first-child { grid-column: 1 / -1; }
  td + td { margin-top: -.6rem; padding: 0 1rem .5rem; font-size: .8rem; pointer-events: none; }
  td:nth-child(2) { padding-left: 2.9rem; text-align: left; }
}
`;
