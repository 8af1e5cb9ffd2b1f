import { STYLE } from './style.ts';

const SCRIPT = `
const rows = [...document.querySelectorAll('tbody tr:not(.up)')];
const names = rows.map((row) => row.querySelector('bdi').textContent.toLowerCase());
const filter = document.getElementById('filter');

function applyFilter() {
  const wanted = filter.value.trim().toLowerCase();
  rows.forEach((row, index) => (row.hidden = !names[index].includes(wanted)));
  document.getElementById('no-match').hidden = !wanted || rows.some((row) => !row.hidden);
}

filter.hidden = false;
filter.value ||= new URLSearchParams(location.search).get('filter') ?? '';
filter.addEventListener('input', applyFilter);
if (filter.value) applyFilter();
document.addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.target === filter) return;
  event.preventDefault();
  filter.focus();
});

const local = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });
for (const time of document.querySelectorAll('time')) {
  time.textContent = local.format(new Date(time.dateTime));
}
`;

/** The built-in listing: a Go template, so that it can be exported as the start of a custom one. */
export const PAGE = `{{- define "column"}}
  {{- $isCurrent := eq .folder.Sort .key}}
  {{- $isAscending := and $isCurrent (eq .folder.Order "asc") -}}
  <th{{if $isCurrent}} aria-sort="{{ternary "ascending" "descending" $isAscending}}"{{end}}><a href="?sort={{.key}}&amp;order={{ternary "desc" "asc" $isAscending}}{{with .folder.Layout}}&amp;layout={{.}}{{end}}">{{.title}}</a></th>
{{- end}}
{{- $nonce := uuidv4}}
{{- $isGrid := eq .Layout "grid"}}
{{- .RespHeader.Set "Content-Security-Policy" (printf "default-src 'none'; img-src 'self' data:; style-src 'nonce-%s'; script-src 'nonce-%[1]s'; base-uri 'none'; frame-ancestors 'self'" $nonce) -}}
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{{html .Name}}</title>
<link rel="icon" href="data:,">
<style nonce="{{$nonce}}">${STYLE}</style>
</head>
<body>
<nav aria-label="Path"><h1>
{{- range $index, $crumb := .Breadcrumbs}}
  {{- if gt $index 1}}<span>/</span>{{end -}}
  <a href="{{or .Link "./"}}"><bdi>{{html .Text}}</bdi></a>
{{- end -}}
</h1></nav>
<div class="tools">
<p>{{.NumDirs}} {{plural "folder" "folders" .NumDirs}} · {{.NumFiles}} {{plural "file" "files" .NumFiles}} · {{.HumanTotalFileSize}}</p>
<input id="filter" type="search" placeholder="Filter" aria-label="Filter by name" hidden>
{{if $isGrid}}<a href="?layout=list">List</a>{{else}}<a href="?layout=grid">Grid</a>{{end}}
</div>
<main>
<table{{if $isGrid}} class="grid"{{end}}>
<thead><tr>
{{template "column" dict "folder" . "key" (ternary "name" "namedirfirst" (eq .Sort "name")) "title" "Name"}}
{{template "column" dict "folder" . "key" "size" "title" "Size"}}
{{template "column" dict "folder" . "key" "time" "title" "Modified"}}
</tr></thead>
<tbody>
{{- if .CanGoUp}}
<tr class="up"><td><a href="../">Parent folder</a></td></tr>
{{- end}}
{{- range .Items}}
<tr{{if .IsDir}} class="folder"{{end}}><td><a href="{{html .URL}}{{if and $isGrid .IsDir}}?layout=grid{{end}}">
  {{- if and $isGrid (.HasExt ".avif" ".gif" ".jpeg" ".jpg" ".png" ".svg" ".webp")}}<img loading="lazy" alt="" src="{{html .URL}}">{{end -}}
  <bdi>{{html .Name}}</bdi>{{with .SymlinkPath}}<small>→ <bdi>{{html .}}</bdi></small>{{end -}}
  </a></td><td>{{if .IsDir}}—{{else}}{{.HumanSize}}{{end -}}
  </td><td>{{if .ModTime.Unix}}{{$time := .HumanModTime "2006-01-02 15:04"}}<time datetime="{{$time}}Z">{{$time}} UTC</time>{{end}}</td></tr>
{{- end}}
</tbody>
</table>
{{if not (or .NumDirs .NumFiles)}}<p>This folder is empty.</p>{{end}}
{{- with .NumOmitted}}<p>{{.}} more {{plural "entry is" "entries are" .}} not shown.</p>{{end}}
<p id="no-match" role="status" hidden>No name contains that.</p>
</main>
<script nonce="{{$nonce}}">${SCRIPT}</script>
</body>
</html>
`;
