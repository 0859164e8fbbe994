# Meteorological seasons, by their first day.
spring: 03-01
summer: 06-01
autumn: 09-01
winter: 12-01
