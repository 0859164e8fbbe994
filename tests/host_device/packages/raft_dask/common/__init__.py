from host_cuda import with_real_modules

__path__ = with_real_modules(__name__, __path__)
