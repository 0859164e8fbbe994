# A load curve from an Enedis customer account: the mean W of the interval that ends at each timestamp.
shape: long
timestamp: Horodate
value: Valeur
stamp: end
unit: W
timezone: Europe/Paris
