"""Files of any kind: text, tables, folders and safe writing."""
