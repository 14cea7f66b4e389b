const [module, name, args] = JSON.parse(process.argv[2]);
process.on('disconnect', () => process.exit());
process.send(await (await import(module))[name](...args));
