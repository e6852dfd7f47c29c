"""From files to files: all that ``deblur_file`` and ``fastdeblur run`` do. This module imports nothing."""

#: The default limit on the pixels that a file may declare. No real image has more, so it only stops corrupt headers.
MAX_PIXELS = 2**40
