"""The files of Java Modelling Tools."""
