name: fastdeblur
display_name: fastdeblur
categories: [Image Processing]
contributions:
  commands:
    - id: fastdeblur.restore
      title: Remove blur from a layer
      python_name: fastdeblur.napari.qt.widget:RestoreWidget
  widgets:
    - command: fastdeblur.restore
      display_name: Restore
