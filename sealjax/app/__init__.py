"""The live workbench, which is a thin front for the public API.

`server` gives each browser a `page`. A page is made of `panels` of controls, which change the
`state` in a `worker` thread. The `views` then draw that state, with the files in `assets`.
"""
