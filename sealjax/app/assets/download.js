export default (_, buttons) => {
  const [name, content] = buttons.tags
  const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))
  const href = URL.createObjectURL(new Blob([bytes], {type: "application/octet-stream"}))
  Object.assign(document.createElement("a"), {href, download: name}).click()
  setTimeout(() => URL.revokeObjectURL(href), 60000)
}
