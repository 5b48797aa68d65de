"""Satellite catalogs, in the forms that CelesTrak and Space-Track serve."""
