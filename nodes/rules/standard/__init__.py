"""The field's standard methods, such as WMMSE, water-filling and Foschini-Miljanic."""
