// The page's text grows with the window. A canvas needs sizes in pixels, so they are set here.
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
