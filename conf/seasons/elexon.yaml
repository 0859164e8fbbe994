# The seasons of British settlement. A number shifts the start by that many days.
spring: last Sunday of March
summer: last Monday of August -107
high_summer: last Monday of August -37
autumn: last Monday of August +7
winter: last Sunday of October
