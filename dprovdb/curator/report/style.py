"""The report's style sheet. The page's content security policy admits it by its hash."""

SHADES = 8  # of the heat map

_COLOURS = ("e9f1fa", "d2e3f5", "b3d0ee", "8fb8e3", "69a0d6", "336fb4", "245896", "173f73")

STYLE = """
:root { --ink: #1b2430; --soft: #5b6675; --line: #dfe4ea; --blue: #2f6cb3; --red: #b93a2e; }
* { box-sizing: border-box; }
body { margin: 0; background: #f5f6f8; color: var(--ink);
  font: 14px/1.45 Inter, system-ui, sans-serif; font-variant-numeric: tabular-nums; }
main { max-width: 1120px; margin: 0 auto; padding: 24px; display: grid; gap: 14px;
  grid-template-columns: minmax(0, 1fr); }
h1 { margin: 0; font-size: 22px; }
h2 { margin: 0; font-size: 16px; }
p { margin: 2px 0 0; color: var(--soft); font-variant-numeric: normal; }
section, .tiles div { background: #fff; border: 1px solid var(--line); border-radius: 8px;
  padding: 14px 18px; }
.tiles { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(200px, 1fr)); }
.tiles b { display: block; font-size: 24px; font-weight: 600; }
.tiles small { display: block; font-size: 12px; }
.tiles span, small { color: var(--soft); }
.scroll { overflow-x: auto; margin-top: 8px; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 5px 10px; text-align: right; white-space: nowrap; }
thead th { color: var(--soft); font-size: 12px; font-weight: 500; }
tbody th { font-weight: 500; }
tbody tr { border-top: 1px solid var(--line); }
tr > :first-child { padding-left: 0; text-align: left; }
td:has(.bar) { width: 230px; }
.bar { width: 140px; height: 8px; margin-right: 8px; border-radius: 4px; background: #e8ecf1; }
.bar rect { fill: var(--blue); }
.bar.low rect { fill: var(--red); }
.share { display: inline-block; min-width: 3em; }
.heat tbody tr { border: 0; }
.heat tbody th { width: 30%; min-width: 12em; font-weight: 400; white-space: normal;
  overflow-wrap: anywhere; }
.heat td, .heat thead th + th { text-align: center; }
.heat td { min-width: 4.5em; padding: 3px 10px; border: 2px solid #fff; background: #f7f8fa; }
.heat td:last-child { background: none; font-weight: 600; }
.curves { display: grid; gap: 10px 22px; margin-top: 10px;
  grid-template-columns: repeat(auto-fill, minmax(280px, 1fr)); }
figure { margin: 0; }
figcaption { font-weight: 500; overflow-wrap: anywhere; }
figcaption small { margin-left: 6px; font-size: 12px; font-weight: 400; }
figure svg { display: block; width: 100%; }
svg text { fill: var(--soft); font-size: 10.5px; }
.axis { stroke: #c3cad3; }
.limit { stroke: var(--red); stroke-dasharray: 4 3; }
.refresh { stroke: #8a94a1; stroke-dasharray: 1 3; }
.spent { fill: none; stroke: var(--blue); stroke-width: 1.75; }
.area { fill: #e3edf8; }
.queries th, .queries td { text-align: left; vertical-align: baseline; }
.queries tbody th { color: var(--soft); font-weight: 400; }
.queries td:last-child { width: 100%; min-width: 20em; white-space: normal;
  overflow-wrap: anywhere; }
code { font: 12px ui-monospace, "DejaVu Sans Mono", monospace; }
@media print { body { background: none; print-color-adjust: exact; }
  section { break-inside: avoid; } }
""" + "".join(
    f".heat td.h{shade} {{ background: #{colour};{' color: #fff;' * (shade > 4)} }}\n"
    for shade, colour in enumerate(_COLOURS)
)
