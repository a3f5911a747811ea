// The size is checked here, since the server would close the connection on too large a message.
export default ({button, largest, most}) => {
  const encoded = (file) => new Promise((resolve) => {
    const reader = new FileReader()
    reader.onloadend = () => resolve([file.name, (reader.result ?? "").split(",")[1] ?? ""])
    reader.readAsDataURL(file)
  })
  const input = Object.assign(document.createElement("input"), {type: "file", multiple: true})
  input.onchange = async () => {
    const files = [...input.files]
    const size = files.reduce((sum, file) => sum + file.size, 0)
    const fits = size <= largest && files.length <= most
    button.tags = fits ? await Promise.all(files.map(encoded)) : [null]
  }
  input.click()
}
