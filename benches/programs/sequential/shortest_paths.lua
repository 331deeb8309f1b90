-- The twin of shortest_paths.at.
local DEFAULT_SIZE = 40
local size = tonumber(arg[1]) or DEFAULT_SIZE

local TOWNS = 10000
local seed = 1

local function random(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local function makeHeap(before)
  local items, heap = {}, {}

  local function rise(i)
    local parent = math.floor(i / 2)
    if i > 1 and before(items[i], items[parent]) then
      items[i], items[parent] = items[parent], items[i]
      rise(parent)
    end
  end

  local function sink(i)
    local least = i
    for child = 2 * i, 2 * i + 1 do
      if child <= #items and before(items[child], items[least]) then least = child end
    end
    if least ~= i then
      items[i], items[least] = items[least], items[i]
      sink(least)
    end
  end

  function heap.isEmpty() return #items == 0 end

  function heap.add(item)
    items[#items + 1] = item
    rise(#items)
  end

  function heap.take()
    local first = items[1]
    items[1] = items[#items]
    items[#items] = nil
    sink(1)
    return first
  end

  return heap
end

local roads = {}
for town = 1, TOWNS do
  roads[town] = {}
  for i = 1, 5 do roads[town][i] = { town = random(TOWNS) + 1, length = random(100) + 1 } end
end

local function distancesFrom(start)
  local distances = {}
  local frontier = makeHeap(function(a, b) return a.length < b.length end)
  frontier.add({ town = start, length = 0 })
  while not frontier.isEmpty() do
    local path = frontier.take()
    if not distances[path.town] then
      distances[path.town] = path.length
      for _, road in ipairs(roads[path.town]) do
        if not distances[road.town] then
          frontier.add({ town = road.town, length = path.length + road.length })
        end
      end
    end
  end
  return distances
end

local total = 0
for round = 1, size do
  for _, distance in pairs(distancesFrom(round % TOWNS + 1)) do total = total + distance end
end
print(string.format("size %d: %d", size, total))
