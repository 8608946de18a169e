"""The functions and result objects of the Python API. Import them from `sinrlab.launch`."""
