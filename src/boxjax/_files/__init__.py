"""Files as people save them, read into clean long tables; and results written out."""
