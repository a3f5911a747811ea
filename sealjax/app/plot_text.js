// The page's type grows with the window, but a canvas takes its sizes in pixels.
export default ({axes}, plot) => {
  const size = `${Math.round(parseFloat(getComputedStyle(document.documentElement).fontSize))}px`
  for (const axis of axes) {
    axis.setv({major_label_text_font_size: size, axis_label_text_font_size: size}, {sync: false})
  }
  for (const {glyph} of plot.renderers) {
    if (glyph?.type == "Text" && glyph.text_font_size.value != size) {
      glyph.setv({text_font_size: {value: size}}, {sync: false})
    }
  }
}
