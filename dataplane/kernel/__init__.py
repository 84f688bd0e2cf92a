"""The forwarder made of Linux's own seg6 and seg6local routes."""
