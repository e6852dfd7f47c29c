"""The experiments of Vio et al. (2003), for ``fastdeblur paper``. Nothing here is public."""
