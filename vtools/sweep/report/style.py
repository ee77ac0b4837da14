"""The page's style sheet."""

STYLE = """
body { max-width: 1120px; margin: 0 auto; padding: 32px 24px 64px; color: #1c2024; background: #fff;
  font: 15px/1.5 system-ui, -apple-system, "Segoe UI", Roboto, sans-serif;
  overflow-wrap: break-word }
h1 { font-size: 28px; line-height: 1.2; margin: 0 0 10px }
h2 { font-size: 20px; margin: 44px 0 8px }
h3 { font-size: 15px; margin: 24px 0 8px }
h3 small { font-size: inherit; font-weight: 400; color: #5d6670; margin-left: 12px }
p { margin: 8px 0; max-width: 860px }
a { color: #0b63b0; text-decoration: none }
a:hover { text-decoration: underline }
nav { display: flex; flex-wrap: wrap; gap: 4px 20px; margin-top: 18px; padding: 10px 0;
  border-block: 1px solid #dde1e5; font-size: 14px }
pre { margin: 8px 0; padding: 10px 12px; border-radius: 6px; background: #f4f5f7; font-size: 13px;
  white-space: pre-wrap }
.remark, .margin, .absent, td small { color: #5d6670 }
.verdict { font-size: 18px; margin: 12px 0 }
.problem { margin: 8px 0; padding: 8px 14px; border-left: 4px solid #d55e00; background: #fdf3ec }
.problem pre { padding: 0; background: none }

.scroll { overflow-x: auto; margin-bottom: 3px }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums;
  border-block: 1.5px solid #1c2024 }
th, td { padding: 4px 12px; text-align: right; vertical-align: baseline }
td { white-space: nowrap }
td small { display: block; font-weight: 400; font-size: 11.5px }
thead th { max-width: 200px; padding-block: 7px; border-bottom: 1px solid #1c2024;
  vertical-align: bottom }
tbody th { font-weight: 400 }
th i { margin-right: 6px; padding: 0 4.5px; border-radius: 50%;
  font-size: 8px; vertical-align: 2px }
.name { text-align: left }
.block { font-weight: 600; min-width: 90px; max-width: 260px }
tr + tr.first { border-top: 1px solid #c4cad0 }
.mean { background: #f4f5f7 }
.margin { font-size: 12px; font-weight: 400 }
.best { font-weight: 700 }
.up { color: #0b6b45; background: #e4f5ec }
.down { color: #a63d00; background: #fdece0 }

figure { margin: 0; break-inside: avoid }
figure img { display: block; width: 100% }
figcaption { display: flex; gap: 10px; font-size: 13px }
.figures { display: grid; gap: 16px 32px; margin: 12px 0;
  grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)) }
.files { font-size: 12px }
.figures .files { justify-content: end }
.table { margin: 12px 0 }
summary { cursor: pointer; color: #0b63b0 }
.pictures { display: grid; gap: 12px;
  grid-template-columns: repeat(auto-fill, minmax(min(300px, 100%), 1fr)) }
.pictures figcaption { padding-top: 3px; overflow-wrap: anywhere }
.pictures span { white-space: nowrap }

/* A phone has no room for columns, so each row wraps, with its titles above its numbers. */
@media screen and (max-width: 640px) {
  body { padding: 20px 14px 40px; overflow-wrap: anywhere }
  h1 { font-size: 23px }
  .verdict { font-size: 16px }
  table, tbody { display: block }
  thead, td:empty { display: none }
  tr { display: grid; grid-template-columns: repeat(auto-fill, minmax(104px, 1fr));
    padding-bottom: 6px }
  tbody th { grid-column: 1 / -1; padding: 6px 4px 0; font-weight: 600 }
  .block { max-width: none; font-size: 15px; font-weight: 700 }
  td { display: flex; flex-wrap: wrap; align-content: end; align-items: baseline; gap: 0 3px;
    padding: 2px 4px; text-align: left; white-space: normal }
  td small, td::before { width: 100% }
  td::before { content: attr(data-title); color: #5d6670; font-size: 11.5px; font-weight: 400;
    line-height: 1.25 }
}
@media print { nav, .files { display: none } }
"""
