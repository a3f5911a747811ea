"""The native stock, as a folder or as a workbook."""
