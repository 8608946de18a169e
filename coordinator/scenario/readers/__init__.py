"""Readers for the files that users bring: arrays of gains, and tables of links.

`gain_file.open_array` is the way in for gains, and `links.link_table.read_link_table` for links.
All readers follow one rule: a file that could mean two things is refused, with advice on what to
set, and whatever was left unread is listed as "passed over".
"""
