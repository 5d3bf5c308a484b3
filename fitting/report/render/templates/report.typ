// Sets document.json. Users' text arrives only as strings in that file, so it is never read as markup.
#let doc = json("document.json")
#let (blue, vermilion) = (rgb("#0072b2"), rgb("#d55e00"))
#let text-width = 16.4cm
// The least widths of columns that wrap, and the length of a word that would not fit there.
#let (text-column, tight-text-column) = ((width: 2.9cm, letters: 22), (width: 1.5cm, letters: 12))
#let narrowest-header = 1.5cm

#let formula(box) = {
  let parts = box.parts.map(formula)
  let kind = box.kind
  if kind in ("letter", "sign", "prefix", "comma") { $#symbol(box.text)$ }
  else if kind in ("word", "number") { $upright(#box.text)$ }
  else if kind == "space" { h(0.1em) }
  else if kind == "row" { parts.sum(default: []) }
  else if kind == "fraction" { math.frac(..parts) }
  else if kind == "power" { math.attach(parts.at(0), tr: parts.at(1)) }
  else if kind == "subscript" { math.attach(parts.at(0), br: parts.at(1)) }
  else if kind == "root" { math.sqrt(..parts) }
  else if kind == "bars" { math.abs(..parts) }
  else { $(#parts.at(0))$ }
}

#let rich(spans) = spans.map(((kind, content)) => {
  if kind == "maths" { math.equation(formula(content)) }
  else if kind == "code" { raw(content) }
  else if kind == "strong" { strong(content) }
  else if kind == "break" { linebreak() }
  else if kind == "power" { box[×10#super(typographic: false, content.replace("-", "−"))] }
  else if kind == "reference" { link(label(content.anchor), text(blue.darken(25%), content.title)) }
  else { content }
}).sum(default: [])

#let caption(item) = {
  set par(justify: false, leading: 0.5em)
  text(9pt)[*#item.title.* #rich(item.caption)#metadata(none)#label(item.anchor)]
}

// A table or an equation that is still too wide for the page is made smaller, never cut off.
#let shrink(body) = context {
  let width = measure(body).width
  if width > text-width + 1pt { scale(text-width / width * 100%, reflow: true, box(width: width, body)) } else { body }
}

// A line may end after any box: at a sign within a name or a unit, or anywhere in a part that is still too long.
#let breakable(word, letters) = word.matches(regex("[^/·_]+[/·_]*|[/·_]+")).map(part => {
  let clusters = part.text.clusters()
  if clusters.len() < letters { box(part.text) } else { clusters.map(box).join() }
}).join()

#let tabulate(item) = {
  set par(justify: false, leading: 0.45em)
  set text(8.5pt, hyphenate: false)
  let padding = if item.header.len() > 7 { 4pt } else { 7pt }
  let header = item.header.map(cell => strong(rich(cell)))
  let rows = item.rows.map(row => row.map(rich))
  let with-columns(columns) = table(
    columns: columns,
    align: (x, y) => (if item.align.at(x) == "l" { left } else { right }) + (if y == 0 { bottom } else { top }),
    stroke: none,
    inset: (x: padding, y: 3pt),
    fill: (_, y) => if y > 0 and calc.even(y) { luma(247) },
    table.header(table.hline(stroke: 0.8pt), ..header, table.hline(stroke: 0.4pt)),
    ..rows.flatten(),
    table.hline(stroke: 0.8pt),
  )
  context {
    let whole = with-columns(header.len())
    if measure(whole).width <= text-width { return align(center, whole) }
    // Too wide: headers and text wrap, and numbers do not. Each column gets the least that it needs, and a
    // share of what is left in proportion to what it would like.
    let bodies = range(header.len()).map(x => calc.max(0pt, ..rows.map(row => measure(row.at(x)).width)))
    let natural = header.zip(bodies).map(((title, body)) => calc.max(body, measure(title).width) + 2 * padding + 0.1pt)
    let least-with(narrowest) = natural.enumerate().map(((x, width)) => {
      let wraps-to = if item.align.at(x) == "l" { narrowest } else { calc.max(bodies.at(x), narrowest-header) }
      calc.min(width, wraps-to + 2 * padding + 0.1pt)
    })
    let roomy = least-with(text-column.width).sum() <= text-width
    let column = if roomy { text-column } else { tight-text-column }
    let least = least-with(column.width)
    let liked = natural.zip(least).map(((a, b)) => calc.min(a - b, text-width))
    let share = calc.min(calc.max(text-width - least.sum(), 0pt) / calc.max(liked.sum(), 1pt), 1)
    show regex("\\S{" + str(column.letters) + ",}"): word => breakable(word.text, column.letters)
    align(center, shrink(with-columns(least.zip(liked).map(((a, b)) => a + share * b))))
  }
}

#let blocks(items, level) = for (position, item) in items.enumerate() {
  if item.kind == "paragraph" {
    let introduces-equations = items.at(position + 1, default: item).kind == "equations"
    if introduces-equations { block(sticky: true, par(rich(item.text))) } else { par(rich(item.text)) }
  } else if item.kind == "bullets" {
    set par(justify: false)
    set text(if item.small { 0.85em } else { 1em })
    list(spacing: if item.small { 0.55em } else { 0.7em }, ..item.items.map(rich))
  } else if item.kind == "equations" {
    let lines = item.lines.map(((a, b)) => $#formula(a) & #formula(b)$).join(linebreak())
    align(center, shrink(math.equation(block: true, lines)))
  } else if item.kind == "table" {
    block(breakable: item.rows.len() > if item.align.ends-with("l") { 8 } else { 24 }, above: 1.1em, below: 1.1em, width: 100%, {
      block(sticky: true, below: 0.7em, caption(item))
      tabulate(item)
    })
  } else if item.kind == "figure" {
    block(breakable: false, above: 1em, below: 1.1em, width: 100%, {
      if item.path == none [This figure could not be drawn.] else {
        context {
          let size = measure(image(item.path))
          align(center, image(item.path, width: size.width * calc.min(1, text-width / size.width, 21cm / size.height)))
        }
      }
      block(above: 0.6em, caption(item))
    })
  } else {
    heading(level: level, rich(item.title))
    blocks(item.blocks, level + 1)
  }
}

#set document(title: doc.plain_title, date: none)
#set page(paper: "a4", margin: (x: (21cm - text-width) / 2, top: 2cm, bottom: 2.2cm), numbering: "1")
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10.5pt, lang: "en")
#set par(justify: true, leading: 0.56em, spacing: 0.9em)
#set list(spacing: 0.7em)
#set table.cell(breakable: false)
#show raw: set text(1.05em, hyphenate: false)
#show heading: set text(hyphenate: false)
#show heading.where(level: 1): set text(13.5pt)
#show heading.where(level: 1): set block(above: 1.3em, below: 0.7em)
#show heading.where(level: 2): set text(11pt)

#block(below: 0.9em, par(justify: false, text(17pt, weight: "bold", hyphenate: false, rich(doc.title))))
#text(9.5pt, luma(70), rich(doc.subtitle))

#blocks(doc.lead, 1)

#let panel(colour, body) = block(width: 100%, inset: 8pt, above: 0.8em, fill: colour.lighten(95%), stroke: (left: 2.5pt + colour), text(10pt, body))
#for (title, findings) in doc.summary {
  panel(if title == "Warnings" { vermilion } else { blue }, {
    set par(justify: false)
    block(sticky: true, text(11pt, weight: "bold", title))
    list(spacing: 0.6em, ..findings.map(rich))
  })
}
#panel(rgb("#009e73"))[*Next.* #rich(doc.advice)]
#pagebreak(weak: true)

#for (mark, section) in doc.outline {
  if mark == "A" { pagebreak(weak: true) }
  let prefix = if mark.contains(regex("[A-Z]")) { "Appendix " + mark } else { mark }
  [#heading(level: 1, prefix + "\u{2002}" + rich(section.title))#label("section-" + mark)]
  blocks(section.blocks, 2)
}
