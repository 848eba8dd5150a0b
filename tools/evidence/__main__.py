from tools.evidence import PAGES, filled

for page in PAGES:
    page.write_text(filled(page), encoding="utf-8", newline="\n")
