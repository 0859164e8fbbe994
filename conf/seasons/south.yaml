# Meteorological seasons of the southern hemisphere.
spring: 09-01
summer: 12-01
autumn: 03-01
winter: 06-01
